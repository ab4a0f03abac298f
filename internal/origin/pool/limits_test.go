package pool

import (
	"fmt"
	"net/http"
	"testing"
)

func withIdleConnection(t *testing.T) (*server, *Pool) {
	o := newServer(t, "127.0.0.1:0", http.StatusOK)
	p := poolOf(t, groupOf(t, fmt.Sprintf("servers = %q", o.addr)))
	if status := get(p, patient); status != http.StatusOK {
		t.Fatalf("got %d", status)
	}
	return o, p
}

func TestAConnectionThatIsIdleForTooLongIsClosed(t *testing.T) {
	o, p := withIdleConnection(t)
	p.loop.Call(func() {
		c := p.idle[0][0]
		c.idleSince -= idleTime
		p.loop.Wake(c.watcher)
	})
	eventually(t, "it is closed", func() bool { return o.open.Load() == 0 })
}

func TestAConnectionPastTheIdleLimitIsClosed(t *testing.T) {
	o, p := withIdleConnection(t)
	idle := 0
	p.loop.Call(func() {
		c := p.take(0, idleTime)
		p.idle[0] = make([]*conn, maxIdle)
		p.put(c)
		idle, p.idle[0] = len(p.idle[0]), nil
	})
	if idle != maxIdle {
		t.Errorf("%d are kept", idle)
	}
	eventually(t, "it is closed", func() bool { return o.open.Load() == 0 })
}
