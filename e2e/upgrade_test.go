package e2e

import (
	"crypto/sha1"
	"encoding/base64"
	"net/http"
	"testing"
)

func TestBytesBehindAnUpgradeWaitForThe101(t *testing.T) {
	t.Parallel()
	o := newFarEnd(t)
	p := start(t, site(o.addr), autoRule)
	near, far := p.dial().send(upgradeHead("/chat"), "early"), o.accept()
	far.request()
	o.wantHeader("Upgrade", "websocket")
	if n := far.in.Buffered(); n > 0 {
		t.Errorf("%d bytes came with the request", n)
	}
	far.send(switched, "greeting")
	near.responseHead("GET").wantStatus(http.StatusSwitchingProtocols).
		wantHeader("Upgrade", "websocket").wantHeader("Connection", "Upgrade").wantHeader("Content-Length")
	near.wantNext("greeting").send(rawHead("GET /inside"))
	far.wantNext("early" + rawHead("GET /inside"))
}

func TestBytesBehindARefusedUpgradeAreTheNextRequest(t *testing.T) {
	t.Parallel()
	o := newOrigin(t, reply("no upgrade"))
	p := start(t, site(o.addr), `if = "{ path /chat }"`)
	c := p.dial().send(upgradeHead("/chat"), rawHead("GET /unrouted"), rawHead("GET /chat"))
	c.response().wantBody("no upgrade")
	c.response().wantStatus(http.StatusNotFound)
	c.response().wantBody("no upgrade")
	o.wantCount(2)
	o.wantHeader("Upgrade")
}

func TestASwitchThatWasNotAskedForIsAnError(t *testing.T) {
	t.Parallel()
	p := start(t, site(newRawOrigin(t, rawReply(switched)).addr))
	p.dial().send(rawHead("GET /")).response().wantStatus(http.StatusBadGateway)
	p.dial().send(rawHead("GET /", "Connection: Upgrade", "Upgrade: other")).response().wantStatus(http.StatusBadGateway)
}

func TestAnUpgradeFollowsTheResponsesBeforeIt(t *testing.T) {
	t.Parallel()
	o := newFarEnd(t)
	p := start(t, site(o.addr))
	near, far := p.dial().send(rawHead("GET /page"), upgradeHead("/chat")), o.accept()
	far.request()
	far.send("HTTP/1.1 200 OK\r\nContent-Length: 4\r\n\r\npage").request()
	far.send(switched, "bye").Close()
	near.response().wantBody("page")
	near.responseHead("GET").wantStatus(http.StatusSwitchingProtocols)
	near.wantNext("bye").wantEnd()
}

// The page's image holds its load event back until the origin has had the browser's message.
const socketPage = `<!doctype html><link rel="icon" href="data:,"><p id="out"></p><img src="/hold"><script>
const socket = new WebSocket("ws://" + location.host + "/chat");
socket.onmessage = event => { out.textContent = "got " + event.data; socket.send("ok"); };
</script>`

func TestChromiumTalksWebSocketThroughTheProxy(t *testing.T) {
	t.Parallel()
	answered := newGate(t)
	o := newRawOrigin(t, func(c *wire) {
		const head = "HTTP/1.1 200 OK\r\nConnection: close\r\nContent-Type: text/html\r\n\r\n"
		switch r := c.request(); r.URL.Path {
		case "/chat":
			defer answered.open()
			proof := sha1.Sum([]byte(r.Header.Get("Sec-WebSocket-Key") + "258EAFA5-E914-47DA-95CA-C5AB0DC85B11")) // RFC 6455 1.3
			c.send(switched[:len(switched)-2], "Sec-WebSocket-Accept: ", base64.StdEncoding.EncodeToString(proof[:]), "\r\n\r\n")
			c.send("\x81\x05hello").wantNext("\x81\x82")
		case "/hold":
			answered.wait()
			c.send(head)
		default:
			c.send(head, socketPage)
		}
	})
	wantInOutput(t, renderInChromium(t, start(t, site(o.addr)).url("/")), "got hello")
}
