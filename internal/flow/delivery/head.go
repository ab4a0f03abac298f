package delivery

import (
	"bytes"
	"strconv"

	"larder/httpparse"
	"larder/internal/flow/filter"
	"larder/internal/msg"
	"larder/internal/rules/action"
	"larder/internal/rules/policy"
)

var nameCacheControl, nameDate = []byte("Cache-Control"), []byte("Date")

// filter returns, in the loop's scratch space, the head that the client gets of a response with these fields.
func (d *Delivery) filter(status int, reason []byte, size int64, fields *httpparse.Header) *filter.Head {
	h, caches := &d.loop.filtered, len(d.request.Route.Rules) > 0
	h.Begin(status, reason, size, fields)
	h.DeleteFunc(func(f *httpparse.Field) bool {
		switch f.ID {
		case httpparse.ContentLength:
			return true
		case httpparse.SurrogateKey, httpparse.CacheTag:
			return caches || fields.HopByHop(f)
		case httpparse.Trailer: // only chunks or frames could carry what it promises
			return size >= 0 || d.Kind == Stored || d.request.Minor == 0 && !d.request.Env.Link.HTTP2 || fields.HopByHop(f)
		case httpparse.CacheControl:
			return d.cacheControl != "" || fields.HopByHop(f)
		default:
			return fields.HopByHop(f)
		}
	})
	if d.cacheControl != "" {
		h.Add(nameCacheControl, h.Value(append(h.Text, d.cacheControl...)))
	}
	if status >= 200 && d.Kind != Stored && !fields.Has(httpparse.Date) {
		h.Add(nameDate, h.Value(httpparse.AppendDate(h.Text, d.request.Now()/1000))) // RFC 9110 6.6.1
	}
	for _, f := range d.filters {
		f.Head(h)
	}
	return h
}

func (d *Delivery) linesOf(h *filter.Head) []byte {
	d.loop.lines = h.AppendLines(d.loop.lines[:0])
	return d.loop.lines
}

// writeCodedHead sends a stored head whose only filter is the coding.
func (d *Delivery) writeCodedHead() step {
	o, split, h := &d.lookup.Object, &d.rendition.head, &d.loop.filtered
	h.Begin(o.Status, nil, o.Size, &split.Header)
	d.coding.Head(h)
	d.loop.lines = split.AppendLines(d.loop.lines[:0], h)
	return d.writeHead(o.Status, d.loop.lines, h.Length)
}

// writeHead sends lines with the fields that only this response has. length is that of the body
// that it has, or would have but for HEAD; negative if that is not known.
func (d *Delivery) writeHead(status int, lines []byte, length int64) step {
	r, more := d.request, d.loop.more[:0]
	if d.Kind == Stored && r.Route.Config.KV {
		more = msg.AppendDate(more, r.Now())
	} else if d.Kind == Stored {
		more = append(d.appendAge(more), r.Private...)
	}
	more = append(more, r.Contact.Source.SetCookie...)
	if r.Route != nil && len(r.Route.Rules) > 0 {
		if r.Outcome.Status == status {
			r.Outcome.Status = 0
		}
		more = append(r.Outcome.AppendCacheStatus(append(more, "Cache-Status: "...)), "\r\n"...)
	}
	h := &d.loop.head
	*h = msg.Head{Status: status, Lines: lines, More: more, Length: length, NoBody: r.IsHead()}
	if !msg.HasContent(status) {
		h.Length, h.NoBody = -1, true
	}
	if r.Route != nil && r.Route.Config.Response != nil && !d.actedOnHead {
		if reply := d.actOn(h); reply != nil {
			return d.sendText(reply.Status, reply.Fields, reply.Body)
		}
	}
	if d.owed, d.Status = h.Length, h.Status; h.NoBody {
		d.owed = 0
	}
	r.Client.WriteHead(h)
	d.countSent(len(h.Lines) + len(h.More))
	d.loop.more, d.HeadBytes = h.More, d.Sent
	return streaming
}

// appendAge says nothing of a response that the origin has just made or confirmed for this very request (RFC 9111 5.1).
func (d *Delivery) appendAge(dst []byte) []byte {
	r := d.request
	age, outcome := d.lookup.Object.Freshness.Age(r.Now()), &r.Outcome
	if outcome.Forward != policy.Hit && r.Contact.Asked && !outcome.StaleOnError && (age == 0 || outcome.Reason != policy.Storable) {
		return dst
	}
	return append(strconv.AppendInt(append(dst, "Age: "...), age, 10), "\r\n"...)
}

// actOn runs the route's response actions on a head that is about to be sent. What is stored stays as it is.
func (d *Delivery) actOn(h *msg.Head) *action.Reply {
	l, r := d.loop, &d.loop.acted
	statusLine, fields, _ := bytes.Cut(h.Lines, []byte("\r\n"))
	l.actedText = append(append(l.actedText[:0], fields...), h.More...)
	_ = r.Parse(l.actedText) // every line has been parsed or made here
	r.Status, r.Reason, r.Minor, r.Length = h.Status, msg.ReasonOf(statusLine), 1, h.Length
	if h.Length < 0 {
		r.Length = httpparse.Chunked
	}
	d.actedOnHead = true
	if reply := d.request.ActOn(r, d.FromZone()); reply != nil {
		return reply
	}

	// The new head goes behind the old one, which its fields point into.
	start, reason := len(l.actedText), r.Reason
	if r.Status != h.Status && bytes.Equal(reason, msg.ReasonOf(statusLine)) {
		reason = nil
	}
	l.actedText = msg.AppendStatusLine(l.actedText, r.Status, reason)
	for i := range r.Fields {
		l.actedText = msg.AppendField(l.actedText, r.Fields[i].Name, r.Fields[i].Value)
	}
	h.Status, h.Lines, h.More = r.Status, l.actedText[start:], h.More[:0]
	return nil
}
