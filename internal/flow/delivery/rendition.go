package delivery

import (
	"math"

	"larder/internal/flow/filter"
	"larder/internal/rules/policy"
	"larder/internal/store/cache"
)

// A rendition is a stored body in another coding. It is an object of its own, made once by a fill
// whose source is a recoder, so it is shared while it is being made, and delivered like any other.
type rendition struct {
	head    filter.SplitHead // the original's
	search  cache.Search
	object  cache.Object
	waiting bool // for another request to begin making it
}

func (r *rendition) close() {
	r.search.End()
	r.object.Release()
	r.waiting = false
}

func (d *Delivery) beginConversion() step {
	r, s := d.request, &d.rendition.search
	s.Key = d.lookup.Object.AppendRenditionKey(s.Key[:0], d.coding.To)
	s.Begin(r.Cache(), nil, r.Task, r.Rule.Config.Place)
	return converting
}

func (d *Delivery) convert() step {
	r, s := &d.rendition, &d.rendition.search
	if r.waiting {
		if answered, _, _ := s.Answered(); !answered {
			return waiting
		}
		r.waiting = false
	}
	switch result := s.Find(&r.object, d.request.Now()); {
	case result == cache.Pending:
		return waiting
	case d.request.IsHead():
		if result == cache.Found {
			d.coding.Size = r.object.Size
		}
		return d.writeStoredHead()
	case result == cache.Found:
		return d.openRendition()
	case s.Leading():
		return d.makeRendition()
	}
	role := s.Join(&r.object, true)
	if r.waiting = role == cache.Waiter; role != cache.Streamer {
		return converting
	}
	return d.openRendition()
}

// A recoding is the source of a rendition's fill.
type recoding struct {
	*filter.Recoder
	input cache.Source
}

func (r recoding) Close() {
	r.Recoder.Close()
	r.input.Close()
}

func (d *Delivery) makeRendition() step {
	o, c := &d.lookup.Object, &d.coding
	if next := d.secure(); next != announcing {
		return next
	}
	recoder := filter.NewRecoder(d.loop.Codecs, c.From, c.To)
	if recoder == nil {
		d.rendition.close()
		if c.From != policy.Identity {
			return d.reply(errNoDecoder, nil)
		}
		c.To = c.From
		return d.open()
	}
	terms := d.lookup.Terms()
	terms.Expires, terms.DiskExpires = terms.PartsExpire, terms.PartsExpire
	fill, _ := d.rendition.search.Store(&d.rendition.object, &cache.Response{
		Object: cache.Object{Status: 200, Size: -1, Coding: c.To, Rule: o.Rule}, Terms: terms, End: -1,
	})
	input := d.reader.Detach(fill.Task()) // this client may leave
	recoder.Start(fill.Task(), input, o.Arriving())
	fill.Start(recoding{recoder, input})
	return d.openRendition()
}

func (d *Delivery) openRendition() step {
	r, reader := &d.rendition, &d.reader.Reader
	reader.Close(false) // the rendition's fill has a reader of its own, for as long as anybody wants the rest
	reader.Open(&r.search, &r.object, nil)
	r.search.End()
	if possible, _ := reader.Secure(0, -1); !possible {
		r.search.Drop(&r.object)
		return lost
	}
	reader.Select(0, r.object.Size, math.MaxInt64, false)
	d.coding.Size = r.object.Size
	d.wrap(&d.reader)
	d.offerFiles()
	return announcing
}
