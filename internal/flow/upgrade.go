package flow

import (
	"bytes"

	"larder/httpparse"
	"larder/internal/msg"
	"larder/internal/origin"
)

// asksToSwitch reports whether the request's Upgrade is passed on (RFC 9110 7.8).
func (x *Exchange) asksToSwitch() bool {
	r := &x.request
	_, can := x.client.Client.(Switcher)
	return can && r.Minor > 0 && r.Length == 0 && x.route.Config.Upstream != nil &&
		lists(&r.Header, httpparse.Connection, "upgrade") && !offersHTTP(&r.Header)
}

// offersHTTP reports whether Upgrade names a protocol under which HTTP goes on, in any version.
// Its tunnel would carry requests that no route or action has seen.
func offersHTTP(h *httpparse.Header) bool {
	for i := range h.Fields {
		if h.Fields[i].ID != httpparse.Upgrade {
			continue
		}
		for protocol := range bytes.SplitSeq(h.Fields[i].Value, []byte(",")) {
			name, _, _ := bytes.Cut(protocol, []byte("/"))
			switch string(bytes.ToLower(bytes.TrimSpace(name))) {
			case "h2c", "h2", "http", "tls":
				return true
			}
		}
	}
	return false
}

// offerUpgrade adds to a 426 the protocols that it must name (RFC 9110 15.5.22), if the client can switch to them.
func (x *Exchange) offerUpgrade(lines []byte, r *httpparse.Response) []byte {
	if r.Status != 426 || !r.Has(httpparse.Upgrade) || offersHTTP(&r.Header) {
		return lines
	}
	if _, can := x.client.Client.(Switcher); !can {
		return lines
	}
	return appendUpgrade(lines, &r.Header)
}

func appendUpgrade(dst []byte, h *httpparse.Header) []byte {
	for i := range h.Fields {
		if f := &h.Fields[i]; f.ID == httpparse.Upgrade {
			dst = msg.AppendField(dst, "Upgrade", f.Value)
		}
	}
	return append(dst, "Connection: Upgrade\r\n"...)
}

// switchProtocols hands the origin's connection to the client's protocol, if the origin has
// switched to something that the client offered.
func (x *Exchange) switchProtocols(r *httpparse.Response) step {
	chosen, _ := httpparse.NextElement(r.Get(httpparse.Upgrade))
	if !lists(&x.request.Header, httpparse.Upgrade, string(chosen)) {
		return x.reply(errWrongSwitch)
	}
	x.answer = answer{status: r.Status, origin: r.Status}
	w := x.worker
	lines := x.appendHead(&r.Header, r.Reason)
	w.head = Head{Status: r.Status, Lines: lines, More: append(w.more[:0], x.call.Source().SetCookie...), Length: -1, NoBody: true}
	if x.route.Config.Response != nil {
		if reply := x.actOnResponse(&w.head); reply != nil {
			return x.sendReply(reply)
		}
	}
	w.head.More = appendUpgrade(w.head.More, &r.Header)
	conn, release := x.call.(origin.Hijacker).Hijack()
	x.announced = true
	x.client.Client.(Switcher).Switch(&w.head, conn, release, x.route.Config.Upstream.TunnelTimeout)
	return finished
}
