package flow

import (
	"io"

	"larder/httpparse"
	"larder/internal/rules/policy"
)

// The responses that the proxy makes itself. Each has one line of text, which quotes nothing from the request.
var (
	errNoRoute       = &httpparse.Error{Status: 404, Reason: "no route takes this request"}
	errUnsatisfiable = &httpparse.Error{Status: 416, Reason: "no range of the request lies within the object"}
	errConnect       = &httpparse.Error{Status: 501, Reason: "CONNECT is for forward proxies"}
	errTrace         = &httpparse.Error{Status: 501, Reason: "Max-Forwards ends TRACE here, and this proxy does not echo requests"}
	errOriginFailing = &httpparse.Error{Status: 502, Reason: "the origin answered with an error"}
	errPartRefused   = &httpparse.Error{Status: 502, Reason: "the origin refused a part of the object"}
	errWrongRange    = &httpparse.Error{Status: 502, Reason: "the origin sent another range than it was asked for"}
	errWrongSwitch   = &httpparse.Error{Status: 502, Reason: "the origin switched to a protocol that the client did not offer"}
	errUnreadable    = &httpparse.Error{Status: 502, Reason: "the origin's content cannot be read or decoded"}
	errNoDecoder     = &httpparse.Error{Status: 503, Reason: "too many responses are being decoded; send Accept-Encoding"}
	errNotCached     = &httpparse.Error{Status: 504, Reason: "the request says only-if-cached, and nothing stored answers it"}
	replyToOptions   = &httpparse.Error{Status: 200, Reason: "Max-Forwards ends OPTIONS here"}

	errManagerBody     = &httpparse.Error{Status: 413, Reason: "a request to the manager may have a body of 1 MiB"}
	errManagerBusy     = &httpparse.Error{Status: 503, Reason: "the manager is serving too many requests"}
	replyPurged        = &httpparse.Error{Status: 200, Reason: "purged"}
	replyNothingPurged = &httpparse.Error{Status: 404, Reason: "nothing is stored for this request"}

	replyStored        = &httpparse.Error{Status: 200, Reason: "stored"}
	replyDeleted       = &httpparse.Error{Status: 200, Reason: "deleted"}
	errEmptyValue      = &httpparse.Error{Status: 400, Reason: "a value cannot be empty"}
	errPartialValue    = &httpparse.Error{Status: 400, Reason: "a value is written whole; send it without Content-Range"}
	errSoftValue       = &httpparse.Error{Status: 400, Reason: "a value has no origin to be refreshed from; purge it without soft"}
	errNoRule          = &httpparse.Error{Status: 404, Reason: "no rule applies to this key"}
	errNoValue         = &httpparse.Error{Status: 404, Reason: "no value is stored under this key"}
	errValueMethod     = &httpparse.Error{Status: 405, Reason: "a value can be read, written or deleted"}
	errPrecondition    = &httpparse.Error{Status: 412, Reason: "the stored value is not the one that the request's conditions name"}
	errDisk            = &httpparse.Error{Status: 500, Reason: "the change could not be written to the disk"}
	errValueUnreadable = &httpparse.Error{Status: 503, Reason: "the value cannot be read now"}
	errNoRoom          = &httpparse.Error{Status: 507, Reason: "there is no room for the value"}
)

// ErrTooManyConnections is why Admit has reported false.
var ErrTooManyConnections = &httpparse.Error{Status: 503, Reason: "too many connections are open"}

// A text is a body that is all in memory.
type text []byte

func (t *text) Peek() ([]byte, error) {
	if len(*t) == 0 {
		return nil, io.EOF
	}
	return *t, nil
}

func (t *text) Discard(n int)   { *t = (*t)[n:] }
func (t *text) Trailer() []byte { return nil }

// Refusal returns the response to a request that could not be read, valid until the worker is next used.
func (w *Worker) Refusal(e *httpparse.Error) (Head, []byte) {
	w.lines = w.appendDate(appendStatusLine(w.lines[:0], e.Status, nil))
	w.lines = append(w.lines, "Content-Type: text/plain; charset=utf-8\r\nCache-Control: no-store\r\n"...)
	body := []byte(e.Reason + "\n")
	return Head{Status: e.Status, Lines: w.lines, More: w.more[:0], Length: int64(len(body))}, body
}

// reply answers with one of the proxy's own responses.
func (x *Exchange) reply(e *httpparse.Error) step { return x.replyWith(e, nil) }

func (x *Exchange) replyWith(e *httpparse.Error, fields []byte) step {
	x.letGo(e == errUnsatisfiable)
	x.ownReply = e
	head, body := x.worker.Refusal(e)
	return x.sendText(e.Status, append(head.Lines, fields...), body)
}

func (x *Exchange) sendText(status int, lines, body []byte) step {
	x.answer = answer{origin: status, status: status, size: int64(len(body))}
	x.text, x.body, x.skip = body, &x.text, 0
	return x.writeHead(lines)
}

func (x *Exchange) replyUnsatisfiable() step {
	return x.replyWith(errUnsatisfiable, appendContentRange(nil, policy.Span{}, x.answer.size))
}

func (x *Exchange) replyAsLastHop() step {
	if string(x.request.Method) == "OPTIONS" {
		return x.reply(replyToOptions)
	}
	return x.reply(errTrace)
}
