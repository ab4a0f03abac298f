package nginx

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"larder/internal/config/load/importer/draft"
)

func action(line int, words ...string) []draft.Value {
	return []draft.Value{{Line: line, Data: draft.Syntax(draft.Words(words...))}}
}

// access must end a list of actions, as an allow does.
func (c *converter) access(in scope) (actions []draft.Value) {
	for _, s := range in.all("allow", "deny") {
		switch {
		case len(s.args) != 1:
			c.Fail(s.line, "%s takes one address or network, or all", s.name)
		case s.arg(0) == "all":
			return append(actions, action(s.line, s.name)...)
		case takesSocketClients(s, in):
			actions = append(actions, action(s.line, append([]string{s.name, "if", "{", "src", "--", s.arg(0), "}"}, strings.Fields(draft.OverIP)...)...)...)
		default:
			actions = append(actions, action(s.line, s.name, "if", "{", "src", "--", s.arg(0), "}")...)
		}
	}
	return actions
}

func (c *converter) answer(s *statement, in scope) (actions []draft.Value) {
	status, text := s.arg(0), s.arg(1)
	if strings.Contains(status, "://") {
		status, text = "302", status
	}
	text = c.format(s.line, text, &actions)
	switch {
	case status == "444":
		c.Notice(s.line, "the answer is 403, where nginx closes the connection")
		return action(s.line, "deny")
	case slices.Contains([]string{"301", "302", "303", "307", "308"}, status):
		return append(actions, action(s.line, "redirect", "location", text, "code", status)...)
	case text == "":
		return action(s.line, "return", "status", status)
	}
	return append(actions, action(s.line, "return", "status", status, "content-type", in.defaultType().arg(0), "lf-string", text)...)
}

func (in scope) defaultType() *statement {
	return cmp.Or(in.last("default_type"), &statement{line: in[0].line, args: []string{"text/plain"}})
}

// ownHeaders are those that Larder sees to itself, with the values that mean what it does.
var ownHeaders = map[string][]string{
	"connection":        {"", "close", "keep-alive", "upgrade", "Upgrade"},
	"upgrade":           {"$http_upgrade"},
	"x-forwarded-for":   {"$proxy_add_x_forwarded_for", "$remote_addr"},
	"x-forwarded-proto": {"$scheme"},
}

// headersForOrigin comes before the route's other formats. It drops names with an underscore, as nginx does: many
// applications would take a client's X_Real_IP for the X-Real-IP that is set here.
func (c *converter) headersForOrigin(in scope) (actions []draft.Value) {
	settings := slices.DeleteFunc(in.all("proxy_set_header"), func(s *statement) bool {
		return strings.EqualFold(s.arg(0), "Host") || slices.Contains(ownHeaders[strings.ToLower(s.arg(0))], s.arg(1))
	})
	if len(settings) > 0 {
		actions = action(settings[0].line, "del-header", "_", "-m", "sub")
	}
	for _, s := range settings {
		name, value := s.arg(0), c.format(s.line, s.arg(1), &actions)
		if s.arg(1) == "" {
			actions = append(actions, action(s.line, "del-header", name)...)
		} else {
			actions = append(actions, action(s.line, "set-header", name, value)...)
		}
		c.changed = append(c.changed, strings.ToLower(name))
	}
	return actions
}

// asItCame returns a sample that is not affected by what the route does to the header.
func (c *converter) asItCame(line int, sample, header string) string {
	if !slices.Contains(c.changed, strings.ToLower(header)) {
		return sample
	}
	saved := fmt.Sprintf("var(txn.sent%d)", len(c.saves)+1)
	c.saves = append(c.saves, action(line, "set-"+saved, sample)...)
	return saved
}

func (c *converter) headersForClient(in scope) (actions []draft.Value) {
	for _, s := range in.all("add_header") {
		if slices.Contains(c.withheld, s) {
			continue
		}
		words := []string{"add-header", s.arg(0), c.format(s.line, s.arg(1), &actions)}
		if s.arg(2) != "always" {
			words = append(words, strings.Fields("if { status 200 201 204 206 301:304 307 308 }")...)
		}
		actions = append(actions, action(s.line, words...)...)
	}
	return actions
}

var (
	variable = regexp.MustCompile(`\$(\w+|\{\w+\})`)
	samples  = map[string]string{
		"uri": "path", "document_uri": "path", "args": "query", "query_string": "query", "request_uri": "pathq",
		"host": "hdr(host),host_only", "remote_addr": "src", "request_method": "method", "server_port": "dst_port",
	}
	// worked are the variables that no sample gives, with the actions that set them.
	worked = map[string][]string{
		"is_args": {"set-var(txn.is_args) str(?) if { query -m len gt 0 }"},
		"scheme":  {"set-var(txn.scheme) str(http)", "set-var(txn.scheme) str(https) if { ssl_fc }"},
	}
)

// format puts samples for nginx's variables, and adds to before the actions that they need.
func (c *converter) format(line int, text string, before *[]draft.Value) string {
	return variable.ReplaceAllStringFunc(strings.ReplaceAll(text, "%", "%%"), func(reference string) string {
		name := strings.Trim(reference, "${}")
		sample := samples[name]
		switch family, member, _ := strings.Cut(name, "_"); {
		case worked[name] != nil:
			sample = "var(txn." + name + ")"
			for _, step := range worked[name] {
				*before = append(*before, draft.Value{Line: line, Data: draft.Syntax(step)})
			}
		case family == "arg":
			sample = "url_param(" + member + ")"
		case family == "cookie":
			sample = c.asItCame(line, "cook("+member+")", "Cookie")
		case family == "http":
			header := strings.ReplaceAll(member, "_", "-")
			sample = c.asItCame(line, "req.fhdr("+header+")", header)
		case sample == "":
			c.Fail(line, "Larder has no equivalent of the variable $%s", name)
			return ""
		}
		return "%[" + sample + "]"
	})
}
