package delivery

import (
	"larder/httpparse"
	"larder/internal/flow/filter"
	"larder/internal/msg"
	"larder/internal/rules/policy"
)

// Larder's own responses have one line of text, which quotes nothing from the request.
var (
	// ErrUnreadable is also for a request that could only be answered by sending it again.
	ErrUnreadable = &httpparse.Error{Status: 502, Reason: "the origin's content cannot be read or decoded"}

	errUnsatisfiable = &httpparse.Error{Status: 416, Reason: "no range of the request lies within the object"}
	errWrongSwitch   = &httpparse.Error{Status: 502, Reason: "the origin switched to a protocol that the client did not offer"}
	errNoDecoder     = &httpparse.Error{Status: 503, Reason: "too many responses are being decoded; send Accept-Encoding"}
)

const ownFields = "Content-Type: text/plain; charset=utf-8\r\nCache-Control: no-store\r\n"

// Refusal returns the response to a request that could not be read, valid until the loop is next used.
func (l *Loop) Refusal(e *httpparse.Error, now int64) (msg.Head, []byte) {
	l.lines = append(msg.AppendDate(msg.AppendStatusLine(l.lines[:0], e.Status, nil), now), ownFields...)
	body := []byte(e.Reason + "\n")
	return msg.Head{Status: e.Status, Lines: l.lines, More: l.more[:0], Length: int64(len(body))}, body
}

// Reply begins one of Larder's own responses, with these further lines, or cuts a response that has begun.
func (d *Delivery) Reply(e *httpparse.Error, fields []byte) {
	if d.Status != 0 {
		d.cut(e)
		d.step = done
	} else {
		d.step = d.reply(e, fields)
	}
}

func (d *Delivery) reply(e *httpparse.Error, fields []byte) step {
	d.release(e == errUnsatisfiable)
	head, body := d.loop.Refusal(e, d.request.Now())
	d.Own = e
	return d.sendLines(e.Status, append(head.Lines, fields...), body)
}

func (d *Delivery) replyUnsatisfiable(size int64) step {
	return d.reply(errUnsatisfiable, filter.AppendContentRange(nil, policy.Span{}, size))
}

// Text begins a response that is all at hand. The body has to last until the delivery is over.
func (d *Delivery) Text(status int, fields, body []byte) { d.step = d.sendText(status, fields, body) }

func (d *Delivery) sendText(status int, fields, body []byte) step {
	d.release(true)
	d.loop.lines = append(msg.AppendDate(msg.AppendStatusLine(d.loop.lines[:0], status, nil), d.request.Now()), fields...)
	return d.sendLines(status, d.loop.lines, body)
}

func (d *Delivery) sendLines(status int, lines, body []byte) step {
	d.Kind, d.text, d.body = Made, body, &d.text
	return d.writeHead(status, lines, int64(len(body)))
}
