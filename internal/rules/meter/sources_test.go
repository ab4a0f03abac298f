package meter

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"unsafe"
)

func client(n int) netip.Addr {
	return netip.AddrFrom4([4]byte{10, byte(n >> 16), byte(n >> 8), byte(n)})
}

func wantUsage(t *testing.T, s *Sources, src netip.Addr, now int64, want Usage) {
	t.Helper()
	if got := s.Usage(src, now); got != want {
		t.Fatalf("%v: got %+v, want %+v", src, got, want)
	}
}

func TestCountersOfOneSource(t *testing.T) {
	s := NewSources(16)
	first, second := s.Open(client(1), epoch), s.Open(netip.MustParseAddr("::ffff:10.0.0.1"), epoch)
	for range 10 {
		s.AddRequest(client(1), epoch)
		s.AddBytes(client(1), 100, epoch)
	}
	s.AddBytes(client(1), -5, epoch)
	wantUsage(t, s, client(1), epoch+sourcePeriod-1, Usage{Conns: 2, ConnRate: 2, RequestRate: 10, BytesRate: 1000})
	wantUsage(t, s, client(2), epoch, Usage{})

	first.Close()
	first.Close()
	wantUsage(t, s, client(1), epoch+sourcePeriod*3/2, Usage{Conns: 1, ConnRate: 1, RequestRate: 5, BytesRate: 500})
	second.Close()
	wantUsage(t, s, client(1), epoch+2*sourcePeriod, Usage{})
}

func TestAClientWithoutAnAddressIsNotCounted(t *testing.T) {
	s := NewSources(0)
	s.AddRequest(netip.IPv6Unspecified(), epoch)
	ticket := s.Open(netip.Addr{}, epoch)
	s.AddRequest(netip.Addr{}, epoch)
	wantUsage(t, s, netip.Addr{}, epoch, Usage{})
	wantUsage(t, s, netip.IPv6Unspecified(), epoch, Usage{RequestRate: 1})
	ticket.Close()
}

func TestAnUncountedConnectionTakesNothingAway(t *testing.T) {
	s := NewSources(1)
	holder, uncounted := s.Open(client(1), epoch), s.Open(client(2), epoch)
	wantUsage(t, s, client(2), epoch, Usage{})
	holder.Close()
	s.Open(client(2), epoch)
	uncounted.Close()
	wantUsage(t, s, client(2), epoch, Usage{Conns: 1, ConnRate: 1})
}

func TestOpenConnectionsSurviveAFlood(t *testing.T) {
	const conns = 60_000
	s := NewSources(conns + conns/5)
	for n := range conns {
		s.Open(client(n), epoch)
	}
	for n := range 200_000 {
		s.AddRequest(client(conns+n), epoch)
	}
	for n := range conns {
		wantUsage(t, s, client(n), epoch, Usage{Conns: 1, ConnRate: 1})
	}
}

// model is one shard written plainly, with time standing still.
type model struct {
	size  int
	usage map[netip.Addr]*Usage
	order []netip.Addr // least recently used first
}

func (m *model) claim(src netip.Addr) *Usage {
	if m.usage[src] == nil {
		if len(m.usage) == m.size {
			idle := slices.IndexFunc(m.order, func(a netip.Addr) bool { return m.usage[a].Conns == 0 })
			if idle < 0 {
				return &Usage{}
			}
			delete(m.usage, m.order[idle])
		}
		m.usage[src] = &Usage{}
	}
	m.order = append(slices.DeleteFunc(m.order, func(a netip.Addr) bool { return a == src || m.usage[a] == nil }), src)
	return m.usage[src]
}

func TestSourcesAgainstAModel(t *testing.T) {
	const size, clients = 8, 24
	random := rand.New(rand.NewPCG(1, 2))
	s, m := NewSources(size), model{size: size, usage: map[netip.Addr]*Usage{}}
	tickets := map[netip.Addr][]Ticket{}
	for range 20_000 {
		switch src := client(random.IntN(clients)); random.IntN(5) {
		case 0:
			if ticket := s.Open(src, epoch); ticket != (Ticket{}) {
				tickets[src] = append(tickets[src], ticket)
			}
			u := m.claim(src)
			u.Conns, u.ConnRate = u.Conns+1, u.ConnRate+1
		case 1:
			s.AddRequest(src, epoch)
			m.claim(src).RequestRate++
		case 2:
			s.AddBytes(src, 7, epoch)
			m.claim(src).BytesRate += 7
		default:
			if len(tickets[src]) > 0 {
				tickets[src][0].Close()
				tickets[src] = tickets[src][1:]
				m.claim(src).Conns--
			}
		}
		for n := range clients {
			var want Usage
			if u := m.usage[client(n)]; u != nil {
				want = *u
			}
			wantUsage(t, s, client(n), epoch, want)
		}
	}
}

func TestSourcesLoseNothingAcrossGoroutines(t *testing.T) {
	s := NewSources(4096)
	s.Open(client(0), epoch)
	var group sync.WaitGroup
	for loop := range 8 {
		group.Go(func() {
			for n := range 2000 {
				ticket := s.Open(client(0), epoch)
				s.AddRequest(client(0), epoch)
				s.AddRequest(client(1+loop*2000+n), epoch)
				s.Usage(client(n), epoch)
				ticket.Close()
			}
		})
	}
	group.Wait()
	wantUsage(t, s, client(0), epoch, Usage{Conns: 1, ConnRate: 16001, RequestRate: 16000})
}

func TestCountingDoesNotAllocate(t *testing.T) {
	s, n := NewSources(64), 0
	var r Rate
	allocations := testing.AllocsPerRun(1000, func() {
		n++
		ticket := s.Open(client(n), epoch)
		s.AddRequest(client(n), epoch)
		s.AddBytes(client(n), s.Usage(client(n), epoch).Conns+r.PerSecond(epoch), epoch)
		r.Add(epoch)
		ticket.Close()
	})
	if allocations != 0 {
		t.Errorf("%v allocations, want 0", allocations)
	}
}

func TestAnAddressTakesTheDocumentedSpace(t *testing.T) {
	if size := unsafe.Sizeof(entry{}) + unsafe.Sizeof(int32(0)); size > 116 {
		t.Errorf("%d bytes for an entry and its bucket, want at most 116", size)
	}
}

func BenchmarkAddRequest(b *testing.B) {
	for name, clients := range map[string]int{"known": 1 << 10, "replacing": 1 << 20} {
		b.Run(name, func(b *testing.B) {
			s := NewSources(1 << 16)
			for n := 0; b.Loop(); n++ {
				s.AddRequest(client(n&(clients-1)), epoch)
			}
		})
	}
}
