package e2e

import (
	"fmt"
	"net/http"
	"testing"
)

// compressingOnTheFly is an origin whose compressor, like nginx's, leaves a 304 alone. Its 200 is stale on arrival.
func compressingOnTheFly(w http.ResponseWriter, r *http.Request) {
	fields := []string{"Cache-Control: max-age=60", pastAge, firstTag, "Vary: Origin", "Vary: Accept-Encoding"}
	switch {
	case r.Header.Get("If-None-Match") != "":
		unchanged(hourFresh, firstTag, r.Header.Get("X-Reply"))(w, r)
	case r.Header.Get("Accept-Encoding") == "br":
		reply("coded", append(fields, "Content-Encoding: br")...)(w, r)
	default:
		reply("plain", fields...)(w, r)
	}
}

func TestRevalidationDoesNotGiveCodedContentToEveryone(t *testing.T) {
	t.Parallel()
	const accept = "Accept-Encoding: br"
	o, p := startCache(t, compressingOnTheFly)
	p.get("/narrowed", accept).wantBody("coded")
	p.get("/reloaded", accept).wantBody("coded")

	p.get("/narrowed", accept, "X-Reply: Vary: Origin").wantCache("fwd-status=304").wantBody("coded").wantVaryOnCoding()
	p.get("/narrowed").wantBody("plain")

	p.hangUp("reloaded", site(o.addr), compressBoth, autoRule)
	p.get("/reloaded", accept, "X-Reply: X-Other: 1").wantCache("fwd-status=304").wantBody("coded")
	p.get("/reloaded").wantBody("plain")
}

func TestVaryGoesByTheRequestThatTheOriginSees(t *testing.T) {
	t.Parallel()
	_, p := startCache(t, func(w http.ResponseWriter, r *http.Request) {
		body := fmt.Sprint(r.Header.Get("X-Forwarded-Proto"), "://", r.Host)
		reply(body, hourFresh, "Vary: Host, X-Forwarded-Proto")(w, r)
	}, `key = "path"`, "[server]", `trusted_proxies = ["127.0.0.0/8"]`)
	c, own := p.dial(), passScheme()
	other := map[string]string{"http": "https", "https": "http"}[own]

	// Neither has a field that sets it apart from the last request.
	c.send(rawHead("GET /", "X-Forwarded-Proto: "+other, "Connection: X-Forwarded-Proto")).response().wantBody(other + "://example.test")
	c.send(rawHead("GET http://other.test/")).response().wantBody(own + "://other.test")
	c.send(rawHead("GET /")).response().wantBody(own + "://example.test")

	c.send(rawHead("GET /", "X-Forwarded-Proto: "+other)).response().wantCache("hit").wantBody(other + "://example.test")
}
