// Package e2e holds the tests that drive the built binary over loopback.
//
// A scenario says what the origin answers, what the client asks and what must be seen:
//
//	o := newOrigin(t, reply("hello", "Cache-Control: max-age=60"))
//	p := start(t, site(o.addr), autoRule)
//	p.get("/").wantCache("fwd=uri-miss", "stored")
//	p.get("/").wantCache("hit").wantBody("hello")
//
// The files named harness_* hold the parts: the process (start, startFlags), origins (newOrigin,
// newRawOrigin), clients (get, do, open, ask, dial), generated bodies (pattern) and waiting (gate, eventually).
// Scenarios run in parallel and never assert on speed.
//
// LARDER_E2E_PROTOCOL chooses what clients speak: http1 (the default), tls or h2. A new scenario runs over all
// three unless lastPass says otherwise.
//
// Scenarios that need another program, such as nginx, are skipped where it is missing, and fail when CI=true.
package e2e
