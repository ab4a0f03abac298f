package action

import (
	"net/http"
	"strconv"
	"strings"

	"larder/httpparse"
	"larder/internal/rules/acl"
)

// The files of replies are held in memory.
const (
	maxReplyFile  = 16 << 20
	maxFormatFile = 1 << 20
)

// Reply is an answer that an action gives. It may be shared, so the caller must not change it, and it is valid until
// the State that came with it is reset or gives another.
type Reply struct {
	Status int
	Fields []byte // "Name: value\r\n" lines, without Date or framing
	Body   []byte
}

const plainFields = "Content-Type: text/plain; charset=utf-8\r\nCache-Control: no-cache\r\n"

var (
	badHost     = plainReply(http.StatusBadRequest, "the rewritten host is not valid")
	badLocation = plainReply(http.StatusBadRequest, "the request gives no valid scheme or host to redirect to")
	badPath     = plainReply(http.StatusBadRequest, `the rewritten path has a ".." segment`)
	bodyTooLong = plainReply(http.StatusRequestEntityTooLarge, "the request body is too long to be checked")
	tooLarge    = plainReply(http.StatusInternalServerError, "the values that actions have made are too large")
)

func plainReply(status int, text string) *Reply {
	return &Reply{status, []byte(plainFields), []byte(text + "\n")}
}

func hasNoBody(status int) bool {
	return status == http.StatusNoContent || status == http.StatusResetContent || status == http.StatusNotModified
}

// answer is a return or a deny.
type answer struct {
	fixed   Reply // all that is the same for every request
	fields  []answerField
	format  *Template // of the body
	escape  escaper
	hasBody bool
}

type answerField struct {
	name  string
	value *Template
}

func (p *parser) fixedReply() effect { return p.answer(http.StatusOK).give }

func (p *parser) deny() effect {
	status := http.StatusForbidden
	if p.side == onResponse {
		status = http.StatusBadGateway
	}
	a := p.answer(status)
	if !a.hasBody {
		a.explain()
	}
	return a.give
}

// explain gives the answer a body that names its status.
func (a *answer) explain() {
	if status := a.fixed.Status; !hasNoBody(status) {
		plain := plainReply(status, strings.TrimSpace(strconv.Itoa(status)+" "+http.StatusText(status)))
		a.fixed.Fields, a.fixed.Body = append(a.fixed.Fields, plain.Fields...), plain.Body
	}
}

func (p *parser) answer(status int) *answer {
	a, contentType, explained := &answer{fixed: Reply{Status: status}}, "", false
	for len(p.args) > 0 {
		switch option := p.word(); option {
		case "status", "deny_status":
			a.fixed.Status = p.status()
		case "content-type":
			contentType = p.text()
		case "hdr":
			p.answerField(a)
		case "string", "lf-string", "file", "lf-file", "default-errorfiles":
			p.answerBody(a, option)
			explained = option == "default-errorfiles"
		default:
			p.unexpected(option)
		}
	}
	switch {
	case explained:
		a.explain()
	case len(a.fixed.Body) == 0 && a.format == nil:
	case hasNoBody(a.fixed.Status):
		p.failf("a %d response has no body; remove the body, or change the status", a.fixed.Status)
	case contentType == "":
		p.failf("the body has no type; add one, as in content-type text/plain")
	default:
		a.fixed.Fields, a.escape = append(a.fixed.Fields, "Content-Type: "+contentType+"\r\n"...), inBody(contentType)
	}
	return a
}

func (p *parser) answerField(a *answer) {
	name, value := p.fieldName(p.word()), p.format(p.text(), 0)
	if name.id == httpparse.ContentType || name.id == httpparse.Date {
		p.failf("hdr cannot give %s; the type is given with content-type, and the date is always the present", name.text)
	}
	a.fields = append(a.fields, answerField{name.text, value})
}

func (p *parser) answerBody(a *answer, option string) {
	if a.hasBody {
		p.failf("%q gives a second body; keep one", option)
	}
	a.hasBody = true
	switch option {
	case "string":
		a.fixed.Body = []byte(p.word())
	case "lf-string":
		a.format = p.format(p.word(), 0)
	case "file":
		a.fixed.Body = p.file(maxReplyFile)
	case "lf-file":
		a.format = p.format(string(p.file(maxFormatFile)), 0)
	}
}

func (p *parser) file(limit int64) []byte {
	name := p.argument()
	data, err := p.scope.ReadFile(name, limit)
	if err != nil {
		p.failf("cannot read the body in %q: %w", name.Text, err)
	}
	return data
}

func (a *answer) give(e *acl.Env, s *State) *Reply {
	if len(a.fields) == 0 && a.format == nil {
		return &a.fixed
	}
	lines := s.bytes
	lines = append(lines, a.fixed.Fields...)
	for _, f := range a.fields {
		start := len(lines)
		lines = append(append(lines, f.name...), ": "...)
		mark := len(lines)
		if lines = f.value.render(lines, e, s, inField, nil); len(lines) == mark {
			lines = lines[:start] // HAProxy leaves out a field whose value is empty
		} else {
			lines = append(lines, "\r\n"...)
		}
	}
	s.reply = Reply{a.fixed.Status, s.keep(lines), a.fixed.Body}
	if a.format != nil {
		s.reply.Body = s.keep(a.format.render(s.bytes, e, s, a.escape, nil))
	}
	return &s.reply
}
