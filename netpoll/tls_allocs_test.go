// The race detector makes sync.Pool drop crypto/tls's buffers.

//go:build !race

package netpoll_test

import (
	"crypto/tls"
	"io"
	"testing"
)

// crypto/tls allocates one small reader for each record that it receives, at this end as at the peer's.
func TestTheFilterAddsNoAllocationToAnExchange(t *testing.T) {
	peer, _ := tlsPair(t, tlsSettings(t, tls.VersionTLS13), false, echoNow)
	message := make([]byte, 100)
	allocations := testing.AllocsPerRun(500, func() {
		_, _ = peer.Write(message)
		if _, err := io.ReadFull(peer, message); err != nil {
			t.Fatal(err)
		}
	})
	if allocations > 2 {
		t.Errorf("%v allocations for both ends of an exchange", allocations)
	}
}
