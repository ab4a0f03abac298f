package nginx

import (
	"cmp"
	"regexp"
	"slices"
	"strings"

	"larder/internal/importer/draft"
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

func (c *converter) headersForOrigin(in scope) (actions []draft.Value) {
	for _, s := range in.all("proxy_set_header") {
		switch name, value := s.arg(0), s.arg(1); {
		case strings.EqualFold(name, "Host"), slices.Contains(ownHeaders[strings.ToLower(name)], value):
		case value == "":
			actions = append(actions, action(s.line, "del-header", name)...)
		default:
			value = c.format(s.line, value, &actions)
			actions = append(actions, action(s.line, "set-header", name, value)...)
		}
	}
	return actions
}

func (c *converter) headersForClient(in scope) (actions []draft.Value) {
	for _, s := range in.all("add_header") {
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
			sample = "cook(" + member + ")"
		case family == "http":
			sample = "req.fhdr(" + strings.ReplaceAll(member, "_", "-") + ")"
		case sample == "":
			c.Fail(line, "Larder has no equivalent of the variable $%s", name)
			return ""
		}
		return "%[" + sample + "]"
	})
}
