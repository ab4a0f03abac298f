package nedomi

import (
	"encoding/json"
	"maps"
	"slices"
	"strconv"
	"strings"

	"larder/internal/base/spell"
	"larder/internal/config/load/importer/draft"
)

// object is the members of a JSON object, by key.
type object map[string]*node

// object reads a value, which may be absent, with the keys that are used and those that only tune nedomi.
func (c *converter) object(n *node, used, tuning string) object {
	o := object{}
	if n == nil {
		return o
	}
	if n.opener != '{' {
		c.Fail(n.line, "an object in braces is expected here")
		return o
	}
	known, idle := draft.Set(used), draft.Set(tuning)
	for _, member := range n.children {
		switch key := member.key; {
		case known[key] && member.opener == 0 && member.scalar == nil: // null is as good as absent.
		case known[key]:
			o[key] = member
		case idle[key]:
			c.Notice(member.line, "%s has no effect in Larder", key)
		case spell.Nearest(key, slices.Sorted(maps.Keys(known))) != "":
			c.Fail(member.line, "unknown key %q; did you mean %q?", key, spell.Nearest(key, slices.Sorted(maps.Keys(known))))
		default:
			c.Fail(member.line, "the key %q is unknown, or has no equivalent in Larder; those here are: %s", key, strings.Join(strings.Fields(used), ", "))
		}
	}
	return o
}

// A need is a member that an object must have, with an example of its value.
type need struct {
	key, example string
	met          bool
}

// complete reports each need that is not met.
func (c *converter) complete(n *node, what string, needs ...need) bool {
	needs = slices.DeleteFunc(needs, func(want need) bool { return want.met })
	for _, want := range needs {
		if at := slices.IndexFunc(n.children, func(member *node) bool { return member.key == want.key }); at >= 0 {
			c.Fail(n.children[at].line, "the %s cannot have this %s; write it as in %[2]q: %s", what, want.key, want.example)
		} else {
			c.Fail(n.line, "the %s has no %s; add it, as in %[2]q: %s", what, want.key, want.example)
		}
	}
	return len(needs) == 0
}

// items reads an array, or an object whose keys name its members.
func (c *converter) items(n *node) []*node {
	if n == nil {
		return nil
	}
	if n.opener == 0 {
		c.Fail(n.line, "%s must be a list", n.key)
	}
	return n.children
}

// text reads a string or a number, and gives "" for a value that is absent.
func (c *converter) text(n *node) string {
	if n == nil {
		return ""
	}
	switch scalar := n.scalar.(type) {
	case string:
		return scalar
	case json.Number:
		return strings.TrimSuffix(scalar.String(), ".0")
	}
	c.Fail(n.line, "%s must be a string or a number", n.key)
	return ""
}

// number gives 0 for a value that is absent.
func (c *converter) number(n *node) int64 {
	number, err := strconv.ParseUint(c.text(n), 10, 63)
	if n != nil && err != nil {
		c.Fail(n.line, "%s must be a whole number", n.key)
		return 0
	}
	return int64(number)
}

// within brings a size into the range that Larder takes.
func (c *converter) within(line int, what string, size, least, most int64) int64 {
	fit := min(max(size, least), most)
	if fit != size {
		c.Notice(line, "%s becomes %s, which is Larder's limit", what, draft.Size(fit))
	}
	return fit
}

// setText copies a value, unless it is absent or empty.
func (c *converter) setText(t *draft.Table, key string, n *node) {
	if text := c.text(n); text != "" {
		t.Set(n.line, key, text)
	}
}
