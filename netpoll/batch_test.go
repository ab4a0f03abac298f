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

func TestBatchHoldsFewBulkyAnswersAtATime(t *testing.T) {
	answer := func(seed byte) []byte { return bytes.Repeat([]byte{seed}, 9<<10+int(seed)*100) }
	loops := startLoops(t, 1)
	var conns []*netpoll.Conn
	most := 0
	bound := serve(t, loopback, loops, func(c *netpoll.Conn) {
		conns = append(conns, c)
		c.Bind(c.Loop().NewTask(&step{abort: c.Close, run: func() {
			if n, _ := c.Fill(); n == 0 {
				_ = c.Flush()
				return
			}
			_, _ = c.Write(answer(c.Input()[0]))
			c.Discard(1)
			_ = c.FlushSoon()
			held := 0
			for _, other := range conns {
				if other.Buffered() > 0 && !other.Stalled() {
					held++
				}
			}
			most = max(most, held)
		}}))
	})
	expect := func(c net.Conn, seed byte) {
		got := make([]byte, len(answer(seed)))
		if _, err := io.ReadFull(c, got); err != nil || !bytes.Equal(got, answer(seed)) {
			t.Fatalf("answer %d did not come: %v", seed, err)
		}
	}
	// More than a loop serves one by one after a quiet spell.
	clients := make([]net.Conn, 200)
	for i := range clients {
		clients[i] = dial(t, bound)
		_, _ = clients[i].Write([]byte{0})
		expect(clients[i], 0)
	}
	loops[0].Call(func() {
		for i, c := range clients {
			_, _ = c.Write([]byte{byte(i)})
		}
	})
	for i, c := range clients {
		expect(c, byte(i))
	}
	loops[0].Call(func() {
		if most != netpoll.MaxBulky {
			t.Errorf("at most %d answers were held together, want %d", most, netpoll.MaxBulky)
		}
	})
}
