package haproxy

import (
	"regexp"
	"slices"
	"strings"

	"larder/internal/config/load/importer/draft"
)

var httpAuth = regexp.MustCompile(`^http_auth\((.+)\)$`)

// userlist returns the list that a term checks credentials against, if that is all it does.
func (t term) userlist() string {
	if tests := t.tests(); len(tests) == 1 && len(tests[0]) == 1 {
		if match := httpAuth.FindStringSubmatch(tests[0][0]); match != nil {
			return match[1]
		}
	}
	return ""
}

// withUsers moves the test of credentials out of an auth's condition, since Larder's auth makes that test itself.
// In any other shape http_auth stays, and is refused as an unknown sample.
func (c *converter) withUsers(s step) step {
	if s.cond == nil {
		return s
	}
	rest, list := *s.cond, ""
	if rest.unless {
		if at := slices.IndexFunc(rest.rows, func(row []term) bool { return len(row) == 1 && !row[0].negated && row[0].userlist() != "" }); at >= 0 {
			list, rest.rows = rest.rows[at][0].userlist(), slices.Delete(slices.Clone(rest.rows), at, at+1)
		}
	} else if row := rest.rows[0]; len(rest.rows) == 1 {
		if at := slices.IndexFunc(row, func(t term) bool { return t.negated && t.userlist() != "" }); at >= 0 {
			list, rest.rows = row[at].userlist(), [][]term{slices.Delete(slices.Clone(row), at, at+1)}
		}
	}
	if list == "" {
		return s
	}
	c.Notice(s.line, "accepted credentials are not passed on to the server")
	s.words, s.cond = slices.Concat(s.words, c.users(s.line, list)), &rest
	if len(rest.rows) == 0 || len(rest.rows[0]) == 0 {
		s.cond = nil
	}
	return s
}

var userOptions = draft.Set("password insecure-password groups")

func (c *converter) users(line int, list string) (words []string) {
	if c.userlists[list] == nil {
		c.Fail(line, "no userlist is named %q, or it is empty", list)
	}
	for _, d := range c.userlists[list] {
		if d.words[0] == "group" || !c.Spend(1) {
			continue
		}
		if d.words[0] != "user" || strings.Contains(d.arg(1), ":") {
			c.Fail(d.line, "write user NAME insecure-password PASSWORD, with no colon in the name")
			continue
		}
		c.options(d.line, d.from(2), userOptions, func(name, value string) {
			switch name {
			case "insecure-password":
				words = append(words, "user", d.arg(1)+":{PLAIN}"+value)
			case "groups":
			default: // The word may be part of a password, so it stays out of the message.
				c.Fail(d.line, "Larder checks no crypt(3) hashes, which are slow; write insecure-password and one word")
			}
		})
	}
	return words
}
