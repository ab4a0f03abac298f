package e2e

import (
	"net"
	"testing"
)

// pausingOrigin sends "first" and, once the gate opens, "rest". It answers /quick at once.
func pausingOrigin(t *testing.T, resume *gate) *origin {
	return newRawOrigin(t, func(c *wire) {
		quick := c.request().URL.Path == "/quick"
		c.send("HTTP/1.1 200 OK\r\nConnection: close\r\nContent-Length: 9\r\n\r\nfirst")
		if !quick {
			resume.wait()
		}
		c.send("rest")
	})
}

func TestSIGTERMLetsRequestsFinishAndTakesNoMore(t *testing.T) {
	t.Parallel()
	resume := newGate(t)
	o := pausingOrigin(t, resume)
	p := start(t, "[server]", `drain_timeout = "10m"`, site(o.addr))
	idle, downloading := p.dial(), p.dial()
	idle.send(rawHead("GET /quick")).response().wantBody("firstrest")
	download := downloading.send(rawHead("GET /")).responseHead("GET").wantNext("first")
	uploading := p.dial().send(rawHead("PUT /", "Content-Length: 8"), "half")
	o.awaitCount(3)

	p.terminate()
	idle.wantClosed()
	eventually(t, "the listener is closed", func() bool { return !accepts(p.addr) })

	resume.open()
	download.finish().wantBody("firstrest")
	uploading.send("more").response().wantBody("firstrest")
	for _, c := range []*wire{downloading, uploading} {
		c.wantClosed()
		c.Close()
	}
	idle.Close()
	p.wantExit(0)
}

func TestSIGTERMEndsAnIdleServer(t *testing.T) {
	t.Parallel()
	p := start(t, "[server]", `drain_timeout = "10m"`, site(newOrigin(t, reply("ok")).addr))
	p.dial() // It never sends a request.
	p.get("/").wantBody("ok")

	p.terminate()
	p.wantExit(0)
}

func TestDrainTimeoutCutsWhatIsLeft(t *testing.T) {
	t.Parallel()
	p := start(t, "[server]", `drain_timeout = "300ms"`, site(pausingOrigin(t, newGate(t)).addr))
	download := p.open("GET", "/", nil).wantNext("first")

	p.terminate()
	p.wantExit(0)
	download.wantCut()
}

func accepts(addr string) bool {
	conn, err := net.DialTimeout("tcp", addr, patience)
	if err == nil {
		conn.Close()
	}
	return err == nil
}
