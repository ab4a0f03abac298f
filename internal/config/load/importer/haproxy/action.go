package haproxy

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"larder/internal/config/load/importer/draft"
)

// step is an action in Larder's words, and its condition.
type step struct {
	directive
	cond *condition
}

// idleActions change neither the message nor its way.
var idleActions = draft.Set(`capture set-log-level set-nice set-tos set-mark set-priority-class set-priority-offset
	cache-use cache-store disable-l7-retry wait-for-body wait-for-handshake`)

// readStep reads the action that starts at the given word.
func (c *converter) readStep(p *proxy, d directive, start int) (s step, ok bool) {
	words, cond, ok := c.cutCondition(p, d, start)
	s = step{directive{d.line, slices.Clone(words)}, cond}
	if ok && idleActions[s.arg(0)] {
		c.ignore(d.line, d.words[0]+" "+s.arg(0))
		return s, false
	}
	return s, ok
}

func (c *converter) readRequestRule(p *proxy, d directive) {
	if s, ok := c.readStep(p, d, 1); ok {
		p.request = append(p.request, s)
	}
}

// In a response rule's formats and variables, hdr() is the response's header.
var ownHeader = regexp.MustCompile(`(%\[|^)(hdr(_cnt|_ip|_val)?\()`)

func (c *converter) readResponseRule(p *proxy, d directive) {
	if s, ok := c.readStep(p, d, 1); ok {
		for i, word := range s.words {
			if strings.Contains(word, "%[") || strings.HasPrefix(s.words[0], "set-var(") {
				s.words[i] = ownHeader.ReplaceAllString(word, "${1}res.$2")
			}
		}
		p.response = append(p.response, s)
	}
}

// readRedirect reads the directive of that name, whose target is no format.
func (c *converter) readRedirect(p *proxy, d directive) {
	if s, ok := c.readStep(p, d, 0); ok {
		if len(s.words) > 2 {
			s.words[2] = strings.ReplaceAll(s.words[2], "%", "%%")
		}
		p.redirects = append(p.redirects, s)
	}
}

func (c *converter) readMonitorFail(p *proxy, d directive) {
	if s, ok := c.readStep(p, d, 1); ok && slices.Equal(s.words, []string{"fail"}) {
		s.words = []string{"return", "status", "503"}
		p.monitorFail = append(p.monitorFail, s)
	} else if ok {
		c.Fail(d.line, "write monitor fail, and then if or unless and a condition")
	}
}

// readAdmission reads a tcp-request rule, which an HTTP listener can apply to each request.
func (c *converter) readAdmission(p *proxy, d directive) {
	if d.arg(1) == "inspect-delay" {
		c.ignore(d.line, "tcp-request inspect-delay")
		return
	}
	s, ok := c.readStep(p, d, 2)
	verb := map[string]string{"accept": "allow", "reject": "deny"}[s.arg(0)]
	switch {
	case !ok:
	case verb == "" || len(s.words) != 1 || !slices.Contains([]string{"connection", "session", "content"}, d.arg(1)):
		c.lack(d.line, "tcp-request "+d.arg(1)+" "+s.arg(0))
	default:
		c.Notice(d.line, "tcp-request is applied to each request, and a rejected client gets 403")
		s.words = []string{verb, d.arg(1)}
		p.admission = append(p.admission, s)
	}
}

// stage is a list of steps that an allow ends, and the terms on which it runs at all.
type stage struct {
	guards []string
	steps  []step
}

// requestStages lists a section's request actions in the order in which HAProxy runs them.
func (c *converter) requestStages(p *proxy, guards ...string) (stages []stage) {
	for _, level := range []string{"connection", "session", "content"} {
		var steps []step
		for _, s := range p.admission {
			if s.words[1] != level {
				continue
			}
			if level == "connection" && p.proxied {
				c.Fail(s.line, "tcp-request connection tests the sender of the PROXY header, which Larder checks by server.trusted_proxies alone")
			}
			steps = append(steps, step{directive{s.line, s.words[:1]}, s.cond})
		}
		stages = append(stages, stage{guards, steps})
	}
	if d, ok := p.settings["monitor-uri"]; ok && p.kind != "backend" {
		healthy := step{directive: directive{d.line, []string{"return", "status", "200"}}}
		asked := "{ " + draft.Words("pathq", "--", d.arg(1)) + " }"
		stages = append(stages, stage{append(slices.Clip(guards), asked), append(slices.Clip(p.monitorFail), healthy)})
	}
	return append(stages, stage{guards, p.request}, stage{guards, p.redirects}, stage{guards, c.forwardFor(p)})
}

func (c *converter) forwardFor(p *proxy) (steps []step) {
	d, ok := p.settings["option forwardfor"]
	if !ok {
		return nil
	}
	c.Notice(d.line, "X-Forwarded-For is always sent, and a client's own is dropped unless it is in server.trusted_proxies")
	c.options(d.line, d.from(2), draft.Set("header except"), func(name, value string) {
		if name != "header" {
			c.ignore(d.line, "forwardfor "+name)
		} else if !strings.EqualFold(value, "X-Forwarded-For") {
			steps = append(steps, step{directive: directive{d.line, []string{"set-header", value, "%[src]"}}})
		}
	})
	return steps
}

// flatten makes one list of several. An allow would end all of it, so before the last stage it sets a variable, which
// the rest of its own stage tests.
func (c *converter) flatten(stages []stage) (actions []draft.Value) {
	stages = slices.DeleteFunc(stages, func(s stage) bool { return len(s.steps) == 0 })
	for i, st := range stages {
		guards, variable := slices.Clip(st.guards), ""
		for _, s := range st.steps {
			if !c.Spend(1) {
				return nil
			}
			isLocalAllow := i < len(stages)-1 && slices.Equal(s.words, []string{"allow"})
			if isLocalAllow {
				s.words = []string{fmt.Sprintf("set-var(txn.allowed%d_%d)", st.steps[0].line, i), "bool(true)"}
			}
			actions = append(actions, s.value(draft.Syntax(c.spellStep(s, guards))))
			if isLocalAllow && variable == "" {
				variable = strings.TrimPrefix(s.words[0], "set-")
				guards = append(guards, "!{ "+variable+" -m found }")
			}
		}
	}
	return actions
}

func (c *converter) spellStep(s step, guards []string) string {
	if s.arg(0) == "auth" {
		s = c.withUsers(s)
	}
	text := draft.Words(s.words...)
	if s.cond != nil && s.cond.unless && len(guards) == 0 {
		return text + " unless " + c.stated(s.cond).String()
	}
	if f := c.guarded(guards, c.holds(s.cond)); f != nil {
		return text + " if " + f.String()
	}
	return text
}
