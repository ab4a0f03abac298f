package delivery

import (
	"larder/httpparse"
	"larder/internal/flow/fetch"
	"larder/internal/flow/filter"
	"larder/internal/msg"
	"larder/internal/origin"
	"larder/internal/rules/policy"
)

// Relay begins to send a response that is not stored, and takes its call over.
func (d *Delivery) Relay(u *fetch.Unstored) {
	d.lookup.Release()
	d.Kind, d.call = Relayed, u.Call
	d.step = d.relay(u)
}

func (d *Delivery) relay(u *fetch.Unstored) step {
	r, response, verbatim := d.request, u.Response, d.request.Contact.Source.Verbatim
	status, size, from := response.Status, max(response.Length, -1), policy.CodingOf(&response.Header)
	d.coding, d.spans = filter.Coding{From: from, To: from, Size: -1}, d.spans[:0]
	if len(r.Route.Config.Compress) > 0 || verbatim && from != policy.Identity {
		d.negotiateRelayed(response, verbatim)
	}
	// A client that is to get another coding gets the whole.
	if d.coding.Recodes() && status == 206 {
		if u.Whole && !u.Ranged {
			return d.reply(fetch.ErrWrongRange, nil)
		}
		return askWhole
	}
	// What the origin was not asked, or has ignored on a route that caches, is answered here.
	if u.Whole || (len(d.lookup.Searches) > 0 || verbatim) && r.Has(httpparse.Range) {
		status = d.answerConditions(status, size, &response.Header)
	}
	if status == 416 && response.Status != 416 {
		return d.replyUnsatisfiable(size)
	}
	wanted := policy.Span{End: size}
	if len(d.spans) == 1 { // for several, the client gets the whole
		wanted = d.spans[0]
		d.oneRange = filter.Range{Span: wanted, Skip: wanted.Start - u.Got.Start}
		d.filters = append(d.filters, &d.oneRange)
	}
	if u.Partial && status != 304 && (wanted.Start < u.Got.Start || wanted.End > u.Got.End) {
		return askAlone
	}
	if d.coding.Recodes() && !r.IsHead() && msg.HasContent(status) && !d.coding.Open(d.loop.Codecs, r.Task, !verbatim) {
		if from != policy.Identity {
			return d.reply(errNoDecoder, nil)
		}
		d.coding.To = from
	}
	d.wrap(d.call)
	h := d.filter(response.Status, response.Reason, size, &response.Header)
	lines := d.linesOf(h)
	// A 426 must name the protocols (RFC 9110 15.5.22), if the client can switch to them.
	if status == 426 && response.Has(httpparse.Upgrade) && !msg.OffersHTTP(&response.Header) {
		if _, can := r.Client.(msg.Switcher); can {
			lines = appendUpgrade(lines, &response.Header)
		}
	}
	return d.writeHead(h.Status, lines, h.Length)
}

// negotiateRelayed leaves alone what the origin has encoded for this very client. A verbatim page was encoded for nobody in particular.
func (d *Delivery) negotiateRelayed(response *httpparse.Response, verbatim bool) {
	r, h := d.request, &response.Header
	if response.Status == 304 {
		d.coding.NegotiateNotModified(r.Route.Config, &r.Request, h)
	} else if (d.coding.From == policy.Identity || verbatim) && !policy.NoTransform(h) && !policy.NoTransform(&r.Header) {
		d.coding.Negotiate(r.Route.Config, &r.Request, response.Status, max(response.Length, -1), h, r.Now())
	}
	d.useCoding()
}

// Interim relays a 1xx response.
func (d *Delivery) Interim(response *httpparse.Response) {
	h := &d.loop.head
	*h = msg.Head{Status: response.Status, Lines: d.linesOf(d.filter(response.Status, response.Reason, -1, &response.Header))}
	d.request.Client.WriteInterim(h)
}

// Switch hands the connection of a call that has been answered with 101 to the client's protocol, if the
// origin has switched to something that the client offered. It takes the call over.
func (d *Delivery) Switch(u *fetch.Unstored) {
	d.call = u.Call
	d.step = d.switchProtocols(u.Response)
}

func (d *Delivery) switchProtocols(response *httpparse.Response) step {
	r, h := d.request, &d.loop.head
	if chosen, _ := httpparse.NextElement(response.Get(httpparse.Upgrade)); !msg.Lists(&r.Header, httpparse.Upgrade, string(chosen)) {
		return d.reply(errWrongSwitch, nil)
	}
	lines := d.linesOf(d.filter(response.Status, response.Reason, -1, &response.Header))
	*h = msg.Head{Status: response.Status, Lines: lines, More: append(d.loop.more[:0], r.Contact.Source.SetCookie...), Length: -1, NoBody: true}
	if r.Route.Config.Response != nil {
		if reply := d.actOn(h); reply != nil {
			return d.sendText(reply.Status, reply.Fields, reply.Body)
		}
	}
	h.More = appendUpgrade(h.More, &response.Header)
	conn, release := d.call.(origin.Hijacker).Hijack()
	d.Kind, d.Status = Switched, response.Status
	r.Client.(msg.Switcher).Switch(h, conn, release, r.Route.Config.Upstream.TunnelTimeout)
	return done
}

func appendUpgrade(dst []byte, h *httpparse.Header) []byte {
	for i := range h.Fields {
		if f := &h.Fields[i]; f.ID == httpparse.Upgrade {
			dst = msg.AppendField(dst, "Upgrade", f.Value)
		}
	}
	return append(dst, "Connection: Upgrade\r\n"...)
}
