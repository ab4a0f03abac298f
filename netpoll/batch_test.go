package netpoll_test

import (
	"bytes"
	"io"
	"math/rand/v2"
	"net"
	"path/filepath"
	"sync"
	"testing"

	"larder/netpoll"
)

// serveMoodyEcho echoes with FlushSoon, and in some runs does not read although there is input.
func serveMoodyEcho(c *netpoll.Conn) {
	var task *netpoll.Task
	runs := 0
	task = c.Loop().NewTask(&step{abort: c.Close, run: func() {
		if runs++; runs%7 == 0 {
			task.Wake()
			return
		}
		for {
			n, _ := c.Write(c.Input())
			if c.Discard(n); len(c.Input()) > 0 {
				return
			}
			switch n, err := c.Fill(); {
			case err != nil && (c.Flush() != nil || c.Buffered() == 0):
				c.Close()
				return
			case n == 0:
				_ = c.FlushSoon()
				return
			}
		}
	}})
	c.Bind(task)
}

// converse sends messages of many sizes, and at times so many before it reads that the socket fills.
func converse(t *testing.T, c net.Conn, seed uint64) {
	rng := rand.New(rand.NewPCG(seed, 0))
	for range 40 {
		sent := make([]byte, 1+rng.IntN(1<<rng.IntN(20)))
		_, _ = rand.NewChaCha8([32]byte{byte(seed), byte(len(sent))}).Read(sent)
		var writer sync.WaitGroup
		writer.Go(func() {
			for rest := sent; len(rest) > 0; rest = rest[min(len(rest), 3000):] {
				_, _ = c.Write(rest[:min(len(rest), 3000)])
			}
		})
		got := make([]byte, len(sent))
		if _, err := io.ReadFull(c, got); err != nil || !bytes.Equal(got, sent) {
			t.Errorf("%d bytes did not come back: %v", len(sent), err)
			return
		}
		writer.Wait()
	}
	_ = c.(interface{ CloseWrite() error }).CloseWrite()
	if rest, err := io.ReadAll(c); len(rest) > 0 || err != nil {
		t.Errorf("the end of the stream brought %d bytes and %v", len(rest), err)
	}
}

func TestBatchesLoseAndMixNothing(t *testing.T) {
	for _, ring := range []bool{true, false} {
		loops := startLoops(t, 1)
		if !ring {
			loops[0].Call(loops[0].DropRing)
		}
		for _, addr := range []net.Addr{loopback, &net.UnixAddr{Net: "unix", Name: filepath.Join(t.TempDir(), "s")}} {
			bound := serve(t, addr, loops, serveMoodyEcho)
			var clients sync.WaitGroup
			for seed := range uint64(80) {
				c := dial(t, bound)
				clients.Go(func() { converse(t, c, seed) })
			}
			clients.Wait()
		}
	}
}
