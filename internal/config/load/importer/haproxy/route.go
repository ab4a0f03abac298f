package haproxy

import (
	"cmp"
	"slices"

	"larder/internal/config/load/importer/draft"
)

// route is a backend and the frontends that lead to it. One route serves them all, so that the manager reaches all of
// a backend's objects, and each of its rules, under one name.
type route struct {
	backend   *proxy
	frontends []*proxy
	isDefault bool
}

func (c *converter) httpFrontends() []*proxy {
	return slices.DeleteFunc(slices.Clone(c.frontends), func(f *proxy) bool { return !f.http || len(f.listeners) == 0 })
}

// routes puts default backends last, where they seldom need a condition.
func (c *converter) routes() (routes []*route) {
	of := map[*proxy]*route{}
	for _, f := range c.httpFrontends() {
		for _, ch := range f.choices {
			r := of[ch.backend]
			if r == nil {
				r = &route{backend: ch.backend}
				of[ch.backend], routes = r, append(routes, r)
			}
			if !slices.Contains(r.frontends, f) {
				r.frontends = append(r.frontends, f)
			}
			r.isDefault = r.isDefault || ch.cond == nil
		}
	}
	isDefault := func(r *route) bool { return r.isDefault }
	return append(slices.DeleteFunc(slices.Clone(routes), isDefault), slices.DeleteFunc(routes, func(r *route) bool { return !isDefault(r) })...)
}

func (c *converter) writeRoutes() {
	written := map[*proxy]bool{}
	frontends := len(c.httpFrontends())
	for _, r := range c.routes() {
		if !c.Spend(0) {
			return
		}
		b := r.backend
		written[b] = true
		t := c.Element(b.line, "route").Comment(b.title())
		t.Set(b.line, "name", c.routeNames.Take(b.name))
		if len(r.frontends) < frontends {
			var names []string
			for _, f := range r.frontends {
				names = append(names, f.listeners...)
			}
			t.Set(b.line, "listeners", names)
		}
		t.Put("if", c.routeCondition(r, written))
		c.writeSource(t, r)
		c.writeActions(t, r)
		c.checkRules(r)
		c.writeRules(b)
	}
	c.writeNoServers()
	for _, b := range c.backends {
		if b.http && !written[b] {
			c.Notice(b.line, "no frontend leads to %s, so it has no route", b.title())
		}
	}
}

func (c *converter) writeSource(t *draft.Table, r *route) {
	if b := r.backend; c.runs(b, "nosql") {
		t.Set(b.engine.line, "kv", true)
	} else {
		t.Set(b.line, "upstream", c.upstreamOf(b))
		c.writeCompression(t, append([]*proxy{b}, r.frontends...))
	}
}

// routeCondition holds for the requests that the frontends send to the route's backend, among those that the routes
// written before it leave. So a use_backend must yield only to those above it whose routes come later.
func (c *converter) routeCondition(r *route, written map[*proxy]bool) draft.Value {
	var line int
	each := make([]formula, len(r.frontends))
	for i, f := range r.frontends {
		var yieldsTo []*condition
		for _, ch := range f.contested(r.backend, written) {
			if !written[ch.backend] {
				yieldsTo = append(yieldsTo, ch.cond)
			} else if ch.backend == r.backend && c.Spend(len(yieldsTo)) {
				var guards []string
				for _, cond := range yieldsTo {
					guards = append(guards, c.fails(cond)...)
				}
				rows := c.guarded(guards, c.choiceFormula(ch, line))
				if line = cmp.Or(line, ch.line); rows == nil {
					each[i] = nil
					break
				}
				each[i] = append(each[i], rows...)
			}
		}
	}
	all := each[0]
	if slices.ContainsFunc(each, func(f formula) bool { return f.String() != all.String() }) {
		all = nil
		for i, f := range r.frontends {
			all = append(all, c.guarded([]string{c.arrivedAt(f)}, each[i])...)
		}
	}
	if all == nil {
		return draft.Value{}
	}
	return draft.Value{Line: line, Data: draft.Syntax(all.String())}
}

// contested returns the choices from the first that has no route yet, or is for b, to the last that is for b.
// Routes mostly follow the order of the choices, so these are few however many there are.
func (f *proxy) contested(b *proxy, written map[*proxy]bool) []choice {
	if f.lastChoice == nil {
		f.lastChoice = map[*proxy]int{}
		for i, ch := range f.choices {
			f.lastChoice[ch.backend] = i
		}
	}
	last := f.lastChoice[b]
	for f.settled < last && f.choices[f.settled].backend != b && written[f.choices[f.settled].backend] {
		f.settled++
	}
	return f.choices[min(f.settled, last) : last+1]
}

// choiceFormula is for a route's condition, which goes by the line of its first use_backend. The tests in braces of
// any other are named, so that a mistake in them is blamed on their own line.
func (c *converter) choiceFormula(ch choice, firstLine int) formula {
	f := c.holds(ch.cond)
	if f != nil && firstLine != 0 && slices.ContainsFunc(slices.Concat(ch.cond.rows...), func(t term) bool { return t.test != nil }) {
		return formula{{c.group(ch.line, f)}}
	}
	return f
}

// arrivedAt returns the ACL that holds for a frontend's clients.
func (c *converter) arrivedAt(f *proxy) string {
	if f.from == "" {
		test := draft.Words(append([]string{"so_name", "--"}, f.listeners...)...)
		f.from = c.define([]draft.Value{{Line: f.line, Data: draft.Syntax(test)}}, "from_"+f.name)
	}
	return f.from
}

// writeActions runs the frontend's actions on the way in before the backend's, and on the way out after them.
func (c *converter) writeActions(t *draft.Table, r *route) {
	var response []stage
	request := []stage{{steps: c.nosqlMethods(r)}}
	for _, f := range r.frontends {
		own := *f
		if f != r.backend && f.parent == r.backend.parent {
			// What both inherit runs once, and for a response with the backend's.
			own.response = f.response[len(f.parent.response):]
		}
		var guards []string
		acts := len(own.response) > 0 || slices.ContainsFunc(c.requestStages(f), func(s stage) bool { return len(s.steps) > 0 })
		if acts && len(r.frontends) > 1 {
			guards = []string{c.arrivedAt(f)}
		}
		if request = append(request, c.requestStages(f, guards...)...); f != r.backend {
			response = append(response, stage{guards, own.response})
		}
	}
	b := *r.backend
	if !slices.ContainsFunc(r.frontends, func(f *proxy) bool { return f.parent != b.parent }) {
		b.request = b.request[len(b.parent.request):]
	}
	var guards []string
	isListen := slices.Contains(r.frontends, r.backend)
	if isListen && len(r.frontends) > 1 {
		guards = []string{"!" + c.arrivedAt(r.backend)}
	}
	if !isListen || len(r.frontends) > 1 {
		b.kind = "backend"
		request = append(request, c.requestStages(&b, guards...)...)
	}
	t.List("request", c.flatten(append(keepCredentials(request, r.backend), stage{steps: b.balanceSteps})))
	t.List("response", c.flatten(append([]stage{{steps: b.response}}, response...)))
}

// writeCompression follows the first of the sections that compresses.
func (c *converter) writeCompression(t *draft.Table, sections []*proxy) {
	for _, p := range sections {
		algo, ok := p.settings["compression algo"]
		if !ok {
			continue
		}
		if !slices.Contains(algo.words, "gzip") {
			c.Notice(algo.line, "compression has no effect without gzip")
			return
		}
		t.Set(algo.line, "compress", []string{"gzip"})
		if types, ok := p.settings["compression type"]; ok {
			t.Set(types.line, "compress_types", typePatterns(types.from(2)))
		}
		return
	}
}

// typePatterns allows for HAProxy's types being prefixes, as far as "text/" goes.
func typePatterns(types []string) (patterns []string) {
	for _, name := range types {
		if name != "" && name[len(name)-1] == '/' {
			name += "*"
		}
		patterns = append(patterns, name)
	}
	return patterns
}
