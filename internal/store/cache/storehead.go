package cache

import (
	"bytes"

	"larder/internal/store/zone"
)

// StoreHead makes a leader's answer to HEAD the object o, which is empty, unless there is no room or it would take
// the place of a body. It is kept in memory alone, since earlier versions would read it as an empty body. The flight ends.
func (s *Search) StoreHead(o *Object, r *Response) (stored bool) {
	c, flight, head := s.cache, s.led, r.Object
	head.HeadOnly, head.partSize, head.body = true, c.PartSize(), c.memory.NewBody(s.Key)
	head.label = appendLabel(nil, s.Key, s.request.Host, s.request.Path, s.request.Query, r.Tags)
	defer func() { flight.endWith(s.task.Loop(), nil, !stored) }()
	flight.stripe.mu.Lock()
	defer flight.stripe.mu.Unlock()
	if flight.stamp = nil; !s.leavesBodies(r.Vary) {
		s.led = nil
		return false
	}
	sh := s.takeSlot(r, &head) // a list of variants stays in the tiers that its bodies are in
	sh.terms.Place = zone.Place{Memory: true}
	if stored, _ = sh.put(&head, nil); stored {
		*o = head
	}
	return stored
}

// leavesBodies reports whether a head that varies on these fields can be stored without the loss of any body.
func (s *Search) leavesBodies(vary []byte) bool {
	c := s.cache
	var record []byte
	if e, found := c.memory.Peek(s.Key, 0); found {
		defer e.Release()
		record = e.Bytes()
	}
	list, varies := decodeVariants(record)
	if !varies {
		return !c.mayHaveBody(s.Key)
	}
	if !bytes.Equal(c.widen(s.Key, nil, vary), list.names) {
		return false
	}
	d, _ := s.digest(nil, list.names)
	return (list.has(d) || len(list.digests) < maxVariants*digestSize) && !c.mayHaveBody(list.appendKey(nil, s.Key, d[:]))
}

func (c *Cache) mayHaveBody(key []byte) bool {
	e, found := c.memory.Peek(key, 0)
	defer e.Release()
	if !found {
		return c.zone.MayBeOnDisk(key)
	}
	var o Object
	return !o.decode(e.Bytes()) || !o.HeadOnly
}
