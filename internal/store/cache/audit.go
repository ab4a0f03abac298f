package cache

// An Audit counts what requests have in use. All of it is zero in a cache that is idle.
type Audit struct {
	Pins    int   // entries that cannot leave memory
	Stray   int64 // bytes of memory that no key or part leads to
	Holds   int   // see zone.Zone.Holds; and the spills
	Flights int
}

// Audit visits every entry in memory, so it is not for regular polling.
func (c *Cache) Audit() Audit {
	a := Audit{Holds: c.zone.Holds() + int(c.spills.files.Used())}
	a.Pins, a.Stray = c.memory.Audit()
	for i := range c.stripes {
		a.Flights += c.stripes[i].count()
	}
	return a
}

func (s *stripe) count() (flights int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, first := range s.flights {
		flights++
		for f := first.next; f != first; f = f.next {
			flights++
		}
	}
	return flights
}
