package haproxy

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"larder/internal/config/load/importer/draft"
)

// rule is a nuster rule.
type rule struct {
	line    int
	name    string
	options map[string]string
	cond    *condition
	off     bool // it is not safe to store by
}

var ruleOptions = draft.Set("key ttl extend wait use-stale inactive code memory disk etag last-modified")

func (c *converter) readRule(p *proxy, d directive) {
	words, cond, ok := c.cutCondition(p, d, 3)
	if len(d.words) < 3 {
		c.Fail(d.line, "the rule needs a name")
		return
	}
	r := rule{line: d.line, name: c.ruleNames.Take(d.arg(2), p.name+"."+d.arg(2)), options: map[string]string{}, cond: cond}
	if r.name != d.arg(2) {
		c.Notice(d.line, "the rule %q is named %q, since a name is unique and has only letters, digits and -_.:", d.arg(2), r.name)
	}
	c.options(d.line, words, ruleOptions, func(name, value string) {
		if ruleOptions[name] {
			r.options[name] = value
		} else if ok {
			unknown(c, d.line, "rule option", name, ruleOptions)
			ok = false // What follows is the unknown option's value.
		}
	})
	if ok {
		p.rules = append(p.rules, r)
	}
}

// awaitsResponse reports whether the condition cannot hold before there is a response.
func (r rule) awaitsResponse() bool {
	if r.cond == nil || r.cond.unless {
		return false
	}
	awaits := func(t term) bool {
		return !t.negated && slices.ContainsFunc(t.tests(), func(test []string) bool { return onResponse(test[0]) })
	}
	return !slices.ContainsFunc(r.cond.rows, func(row []term) bool { return !slices.ContainsFunc(row, awaits) })
}

func onResponse(sample string) bool { return hasPrefix(sample, "res.", "status", "shdr", "scook") }

func hasPrefix(text string, prefixes ...string) bool {
	return slices.ContainsFunc(prefixes, func(prefix string) bool { return strings.HasPrefix(text, prefix) })
}

// writeRules puts the rules that test the response last. nuster comes to them only when no rule has taken the request,
// and Larder gives a request to the first rule that might.
func (c *converter) writeRules(b *proxy) {
	engine := b.engine.arg(1)
	if !c.runs(b, engine) {
		if len(b.rules) > 0 {
			c.Notice(b.rules[0].line, "the rules of %s have no effect, since nuster is not on both there and in the global section", b.title())
		}
		return
	}
	early := slices.DeleteFunc(slices.Clone(b.rules), rule.awaitsResponse)
	late := slices.DeleteFunc(slices.Clone(b.rules), func(r rule) bool { return !r.awaitsResponse() })
	rules := slices.Concat(early, late)
	for i, r := range rules {
		undecided := slices.ContainsFunc(r.cond.samples(), func(sample string) bool {
			return onResponse(sample) || hasPrefix(sample, "be_", "fe_", "src_", "nbsrv", "srv_")
		})
		if undecided && i < len(rules)-1 {
			c.Notice(r.line, "where only the response or the load makes this condition false, no other rule is tried")
		}
		c.writeRule(r, engine)
	}
}

func (c *converter) writeRule(r rule, engine string) {
	t := c.Element(r.line, "route.rule")
	t.Set(r.line, "name", r.name)
	if r.cond != nil {
		t.Set(r.line, map[bool]string{false: "if", true: "unless"}[r.cond.unless], draft.Syntax(c.stated(r.cond).String()))
	}
	if key, ok := r.options["key"]; ok {
		t.Set(r.line, "key", key)
		if engine == "cache" && slices.Contains(strings.Split(key, "."), "body") {
			t.Set(r.line, "methods", []string{"GET", "POST"})
		}
	}
	t.Set(r.line, "ttl", draft.Number(cmp.Or(r.options["ttl"], "0")))
	c.writePlace(t, r, engine)
	if engine == "cache" {
		writePolicy(t, r)
		return
	}
	for _, option := range []string{"extend", "wait", "use-stale", "inactive", "code", "etag", "last-modified"} {
		if cmp.Or(r.options[option], "off") != "off" {
			c.Notice(r.line, "%s has no effect on values", option)
		}
	}
}

func (c *converter) writePlace(t *draft.Table, r rule, engine string) {
	memory, disk := cmp.Or(r.options["memory"], "on"), cmp.Or(r.options["disk"], "off")
	if (disk == "on" || disk == "sync") && c.store(engine).dir == "" {
		c.Notice(r.line, "disk %s has no effect, since the global nuster %s has no dir", disk, engine)
		disk = "off"
	}
	if memory == "off" && disk == "off" {
		c.Notice(r.line, "the rule stores nowhere, so it is switched off")
		r.off = true
	} else if memory != "on" {
		t.Set(r.line, "memory", switchOr(memory))
	}
	if r.off {
		t.Set(r.line, "enabled", false)
	}
	t.Set(r.line, "disk", disk)
}

// writePolicy spells out nuster's defaults where Larder's differ.
func writePolicy(t *draft.Table, r rule) {
	if r.options["ttl"] == "auto" {
		t.Set(r.line, "heuristic", false)
	}
	t.Set(r.line, "codes", numbersOr(cmp.Or(r.options["code"], "200")))
	t.Set(r.line, "force", true)
	// nuster would give one client's cookie to all.
	t.Set(r.line, "set_cookie", "strip")
	t.Set(r.line, "wait", limitOr(cmp.Or(r.options["wait"], "off")))
	for _, option := range []struct {
		name string
		read func(string) any
	}{{"use-stale", limitOr}, {"extend", numbersOr}, {"inactive", switchOr}, {"etag", switchOr}, {"last-modified", switchOr}} {
		if value, ok := r.options[option.name]; ok {
			t.Set(r.line, strings.ReplaceAll(option.name, "-", "_"), option.read(value))
		}
	}
}

func switchOr(text string) any {
	if text == "on" || text == "off" {
		return text == "on"
	}
	return draft.Number(text)
}

// limitOr reads a switch or a time, of which 0 sets no limit.
func limitOr(text string) any {
	if strings.TrimRight(text, "smhd") == "0" {
		return true
	}
	return switchOr(text)
}

func numbersOr(text string) any {
	var numbers []int
	for item := range strings.SplitSeq(text, ",") {
		n, err := strconv.Atoi(item)
		if err != nil {
			return switchOr(text)
		}
		numbers = append(numbers, n)
	}
	return numbers
}
