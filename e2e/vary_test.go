package e2e

import (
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
