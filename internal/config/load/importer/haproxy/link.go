package haproxy

import (
	"slices"
	"strings"
)

// choice is a use_backend, or without a condition the default_backend.
type choice struct {
	line    int
	name    string
	cond    *condition
	backend *proxy
}

func (c *converter) readChoice(p *proxy, d directive) {
	switch words, cond, ok := c.cutCondition(p, d, 1); {
	case !ok:
	case len(words) != 1:
		c.Fail(d.line, "write use_backend NAME, and then if or unless and a condition")
	case strings.Contains(words[0], "%"):
		c.Fail(d.line, "Larder cannot work out a backend's name from the request; write a use_backend for each backend")
	default:
		p.choices = append(p.choices, choice{line: d.line, name: words[0], cond: cond})
	}
}

// link finds each frontend's backends, and settles which sections speak HTTP.
func (c *converter) link() {
	c.frontends = slices.DeleteFunc(c.frontends, func(f *proxy) bool { return f.disabled })
	for _, b := range c.backends {
		// nuster's own examples leave the mode out.
		b.http = c.mode(b) == "http" || c.mode(b) == "" && b.engine.line != 0
	}
	for _, f := range c.frontends {
		c.resolveChoices(f)
		f.http = f.http || c.mode(f) == "http" || slices.ContainsFunc(f.choices, func(ch choice) bool { return ch.backend.http })
	}
	unrouted := &proxy{kind: "for want of a default_backend:", http: true, parent: &proxy{}}
	for _, f := range c.frontends {
		if !f.http {
			c.checkRelay(f)
			continue
		}
		for _, ch := range f.choices {
			if ch.backend.http = true; c.mode(ch.backend) == "tcp" {
				c.Fail(ch.line, "%s serves HTTP, and %s has mode tcp; give both the same mode", f.title(), ch.backend.title())
			}
		}
		if len(f.choices) == 0 || f.choices[len(f.choices)-1].cond != nil {
			unrouted.line = f.line
			f.choices = append(f.choices, choice{line: f.line, backend: unrouted})
		}
		c.checkChoicesSeeNoChange(f)
	}
	c.nameUpstreams(unrouted)
}

func (c *converter) mode(p *proxy) string {
	d := p.settings["mode"]
	if mode := d.arg(1); d.line != 0 && mode != "http" && mode != "tcp" {
		c.Fail(d.line, "unknown mode %q; write http or tcp", mode)
	}
	return d.arg(1)
}

// resolveChoices leaves the choices that can be reached, of which only the last may lack a condition.
func (c *converter) resolveChoices(f *proxy) {
	all := f.choices
	if d, ok := f.settings["default_backend"]; ok {
		all = append(all, choice{line: d.line, name: d.arg(1)})
	} else if f.kind == "listen" {
		all = append(all, choice{line: f.line, name: f.name})
	}
	f.choices = nil
	for _, ch := range all {
		if ch.backend = c.backendNamed[ch.name]; ch.backend == nil {
			unknown(c, ch.line, "backend", ch.name, c.backendNamed)
		} else if n := len(f.choices); n == 0 || f.choices[n-1].cond != nil {
			f.choices = append(f.choices, ch)
		}
	}
}

// checkRelay refuses what a tcp listener, which reads nothing and has one upstream, would pass over.
func (c *converter) checkRelay(f *proxy) {
	if len(f.choices) == 0 {
		c.Fail(f.line, "%s has mode tcp, which is the default, and no backend; add a default_backend, or mode http", f.title())
	}
	for _, ch := range f.choices {
		if ch.cond != nil {
			c.Fail(ch.line, "Larder cannot choose a backend in mode tcp, which is the default; add mode http, or a frontend for each")
		}
		for _, s := range slices.Concat(f.admission, ch.backend.admission) {
			c.lack(s.line, "tcp-request in mode tcp")
		}
		for _, r := range ch.backend.rules {
			c.Notice(r.line, "nothing is stored in mode tcp")
		}
		for _, p := range []*proxy{f, ch.backend} {
			for _, s := range slices.Concat(p.request, p.redirects, p.response) {
				c.Notice(s.line, "this has no effect in mode tcp, as in HAProxy")
			}
		}
	}
}

func (c *converter) nameUpstreams(unrouted *proxy) {
	for _, b := range c.backends {
		if b.disabled {
			b.servers, b.engine = nil, directive{}
		}
		if len(b.servers) > 0 {
			b.upstream = c.upstreams.Take(b.name)
		}
	}
	c.noServers, unrouted.name = c.upstreams.Take("none"), "unrouted"
}

// checkChoicesSeeNoChange matters because HAProxy runs a frontend's actions before it chooses a backend, and Larder
// chooses a route first.
func (c *converter) checkChoicesSeeNoChange(f *proxy) {
	for _, ch := range f.choices {
		for _, sample := range ch.cond.samples() {
			if at := slices.IndexFunc(f.request, func(s step) bool { return s.changes(sample) }); at >= 0 {
				c.Fail(ch.line, "this tests %s, which line %d changes, but Larder chooses the backend before any action runs; "+
					"test the request as it arrives", sample, f.request[at].line)
			}
		}
	}
}

// changes reports whether the action can change the value of a sample.
func (s step) changes(sample string) bool {
	name, argument, _ := strings.Cut(strings.ToLower(sample), "(")
	argument = argument[:strings.IndexAny(argument+")", ",)")]
	has := func(parts ...string) bool {
		return slices.ContainsFunc(parts, func(part string) bool { return strings.Contains(name, part) })
	}
	switch verb := s.arg(0); verb {
	case "set-path", "replace-path":
		return has("path", "base", "url", "uri") && !has("urlp", "url_param")
	case "set-query":
		return has("query", "pathq", "url", "uri")
	case "set-header", "add-header", "del-header", "replace-header":
		field, several := strings.ToLower(s.arg(1)), s.arg(2) == "-m"
		return has("hdr") && (several || argument == "" || argument == field) ||
			has("base", "nuster.host") && field == "host" || has("cook") && (several || field == "cookie")
	default:
		return name == "var" && strings.EqualFold(verb, "set-var("+argument+")")
	}
}
