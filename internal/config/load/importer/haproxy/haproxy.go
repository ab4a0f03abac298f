// Package haproxy translates a nuster or HAProxy file. Sections are read into a model first, since a frontend names
// backends that come after it; then each backend becomes one route, whichever frontends lead to it.
package haproxy

import (
	"maps"
	"os"
	"slices"
	"strings"

	"larder/internal/base/spell"
	"larder/internal/config/load/importer/draft"
	"larder/internal/rules/acl"
)

// maxDirectives bounds the work on one file, some of which grows with the square of its length.
const maxDirectives = 20_000

// directive is one line, with its quotes, escapes and variables resolved.
type directive struct {
	line  int
	words []string
}

// arg returns "" for a word that is not there.
func (d directive) arg(at int) string {
	if at < len(d.words) {
		return d.words[at]
	}
	return ""
}

func (d directive) from(at int) []string { return d.words[min(at, len(d.words)):] }

func (d directive) value(data any) draft.Value { return draft.Value{Line: d.line, Data: data} }

type converter struct {
	*draft.Draft
	dir string
	env map[string]string // from setenv and presetenv

	global              global
	defaults            *proxy // the latest
	namedDefaults       map[string]*proxy
	frontends, backends []*proxy // a listen section is in both
	backendNamed        map[string]*proxy
	userlists           map[string][]directive

	aclTable                                                  *draft.Table
	defined                                                   []definition
	aclNames, listenerNames, routeNames, ruleNames, upstreams draft.Names
	known                                                     acl.Scope // the names of listeners and upstreams
	hasSocket                                                 bool      // as some frontend does
	noServers                                                 string
	noServersLine                                             int // of the first section that needs it
}

// Convert adds the translation of text to d.
func Convert(d *draft.Draft, text, dir string) {
	c := &converter{
		Draft: d, dir: dir, env: map[string]string{}, defaults: &proxy{}, namedDefaults: map[string]*proxy{},
		backendNamed: map[string]*proxy{}, userlists: map[string][]directive{},
		aclNames: draft.Names{}, listenerNames: draft.Names{}, routeNames: draft.Names{}, ruleNames: draft.Names{}, upstreams: draft.Names{},
	}
	c.read(text)
	c.link()
	c.writeServer()
	c.writeListeners()
	c.writeZones()
	for _, b := range c.backends {
		c.writeUpstream(b)
	}
	c.aclTable = c.Table(0, "acl", "")
	c.writeRoutes()
	c.writeManager()
}

func (c *converter) read(text string) {
	section := func(d directive) {
		c.Fail(d.line, "%q is outside any section; put it under global, defaults, frontend, backend or listen", d.words[0])
	}
	number, count := 0, 0
	for line := range strings.Lines(text) {
		number++
		d := directive{number, c.split(number, strings.TrimSuffix(line, "\n"))}
		if len(d.words) == 0 {
			continue
		}
		if count++; count > maxDirectives {
			c.Fail(number, "the file has over %d directives; put long lists into files, and read them with -f", maxDirectives)
			return
		}
		if strings.HasPrefix(d.words[0], ".") {
			c.Fail(number, "%q: Larder has no conditional blocks; keep the lines that apply, and remove the rest", d.words[0])
		} else if next := c.open(d); next != nil {
			section = next
		} else {
			section(d)
		}
	}
}

func (c *converter) split(number int, line string) []string {
	scope := acl.Scope{LookupEnv: func(name string) (string, bool) {
		value, set := c.env[name]
		if !set {
			value, set = os.LookupEnv(name)
			c.Notice(number, "$%s is read from the environment as the file is translated", name)
		}
		return value, set && c.Spend(len(value))
	}}
	words, err := scope.Split(line)
	if err != nil {
		c.Fail(number, "%v", err)
	}
	return words
}

// open returns the reader of the section that d starts, or nil if it starts none.
func (c *converter) open(d directive) func(directive) {
	skip := func(directive) {}
	switch kind := d.words[0]; kind {
	case "global":
		return c.readGlobal
	case "defaults", "frontend", "backend", "listen":
		p := c.openProxy(d)
		return func(d directive) { c.readProxy(p, d) }
	case "userlist":
		return func(user directive) { c.userlists[d.arg(1)] = append(c.userlists[d.arg(1)], user) }
	case "resolvers":
		c.Notice(d.line, "the resolvers section has no effect: names are looked up through the system, every 10 seconds")
		return skip
	case "cache":
		c.Notice(d.line, "the cache section has no effect: only nuster rules cache")
		return skip
	case "peers", "mailers", "ring", "http-errors":
		c.Notice(d.line, "the %s section has no effect", kind)
		return skip
	case "program", "fcgi-app", "log-forward":
		c.lack(d.line, "the "+kind+" section")
		return skip
	}
	return nil
}

func (c *converter) ignore(line int, what string) { c.Notice(line, "%s has no effect in Larder", what) }

func (c *converter) lack(line int, what string) {
	c.Fail(line, "Larder has no equivalent of %s; remove it if you can do without, or see docs/migrating.md", what)
}

// unknown reports a word that is neither translated nor harmless.
func unknown[T any](c *converter, line int, what, word string, known map[string]T) {
	if nearest := spell.Nearest(word, slices.Sorted(maps.Keys(known))); nearest != "" && nearest != word {
		c.Fail(line, "unknown %s %q; did you mean %q?", what, word, nearest)
	} else {
		c.Fail(line, "the %s %q is unknown, or has no equivalent in Larder; docs/migrating.md lists those that have", what, word)
	}
}

// arity reports whether d has that many words after its first.
func (c *converter) arity(d directive, want int) bool {
	if len(d.words) != want+1 {
		c.Fail(d.line, "%s takes %d word(s), and has %d", d.words[0], want, len(d.words)-1)
	}
	return len(d.words) == want+1
}

// options reads keywords, of which those in valued take the next word. It gives the value "" to the others.
func (c *converter) options(line int, words []string, valued map[string]bool, each func(name, value string)) {
	for len(words) > 0 {
		name, value := words[0], ""
		if words = words[1:]; valued[name] {
			if len(words) == 0 {
				c.Fail(line, "%s needs a value after it", name)
				return
			}
			value, words = words[0], words[1:]
		}
		each(name, value)
	}
}
