// Package delivery sends one response to one client: a stored object, a relayed response, or a text of Larder's own.
// It answers the client's conditions and ranges, and chooses the response's filters.
package delivery

import (
	"errors"
	"io"
	"time"

	"larder/httpparse"
	"larder/internal/flow/fetch"
	"larder/internal/flow/filter"
	"larder/internal/flow/filter/transcode"
	"larder/internal/flow/lookup"
	"larder/internal/flow/request"
	"larder/internal/msg"
	"larder/internal/origin"
	"larder/internal/rules/acl"
	"larder/internal/rules/policy"
)

// A Loop is what the deliveries of one event loop share. Its scratch space is of use within one step.
type Loop struct {
	Codecs *transcode.Pool

	head        msg.Head
	filtered    filter.Head
	lines, more []byte
	acted       httpparse.Response
	actedText   []byte
}

// A Delivery is reused, so a hit allocates nothing. Serve, Relay, Switch or a reply begins it, and Step does the rest.
type Delivery struct {
	loop    *Loop
	request *request.Request
	lookup  *lookup.Lookup
	state

	reader    fetch.Reader
	spans     []policy.Span
	rendition rendition

	// filters are applied in this order. Those that need no allocation live here.
	filters     []filter.Filter
	coding      filter.Coding
	oneRange    filter.Range
	notModified filter.NotModified
}

// state is the part of a Delivery that starts from zero for each request.
type state struct {
	Report
	step         step
	body         msg.Body
	call         origin.Call // if its body is relayed
	text         msg.Text
	owed         int64         // bytes that the client has been promised, or negative
	deadline     time.Duration // for settling
	cacheControl string        // in place of the origin's
	actedOnHead  bool          // the response actions have run
}

// A Report is what a client has been sent.
type Report struct {
	Kind      Kind
	Status    int // 0 until the head has gone
	Sent      int64
	HeadBytes int64            // of Sent
	Own       *httpparse.Error // if the response is one of Larder's own
	Cut       error            // why the body could not be completed
}

// A Kind is where a response comes from.
type Kind uint8

// The kinds.
const (
	Nothing Kind = iota
	Stored
	Relayed
	Made // by Larder, an action or the manager
	Switched
)

// Progress is what Step has come to.
type Progress uint8

// After any of the last three the client has seen nothing, and another response can begin.
const (
	Waiting Progress = iota
	Done
	Lost     // the object has gone or changed
	AskAlone // the client's own request has to go to the origin
	AskWhole // likewise, without its range
)

// A step is a place at which a delivery may have to wait, or one of its ends.
type step uint8

const (
	unbegun    step = iota
	settling        // what the head says of a body that is still arriving
	converting      // finding or making a rendition
	announcing      // holding the head back until the first bytes are at hand
	streaming
	done
	lost
	askAlone
	askWhole
	waiting // not a place: the delivery stays where it is until its task runs again
)

// Init is called once, before any other use.
func (d *Delivery) Init(loop *Loop, r *request.Request, l *lookup.Lookup) {
	d.loop, d.request, d.lookup = loop, r, l
}

// Begin readies a delivery that has been closed.
func (d *Delivery) Begin() { d.state = state{} }

// Step does what can be done now.
func (d *Delivery) Step() Progress {
	for {
		var next step
		switch d.step {
		case streaming:
			next = d.stream()
		case done:
			return Done
		case settling:
			next = d.settle()
		case converting:
			next = d.convert()
		case announcing:
			next = d.announce()
		case askAlone:
			return d.giveUp(AskAlone)
		case askWhole:
			return d.giveUp(AskWhole)
		default:
			return d.giveUp(Lost)
		}
		if next == waiting {
			return Waiting
		}
		d.step = next
	}
}

func (d *Delivery) giveUp(why Progress) Progress {
	d.release(false)
	d.step, d.Kind = unbegun, Nothing
	return why
}

// Complete reports whether the response has come to its end, be that a cut.
func (d *Delivery) Complete() bool { return d.step == done }

// AwaitsOrigin reports whether the body is coming from an origin.
func (d *Delivery) AwaitsOrigin() bool { return d.call != nil || d.reader.Streaming() }

// FromZone reports whether the response is a stored one, for which this request did not ask the origin or asked in vain.
func (d *Delivery) FromZone() bool {
	o := &d.request.Outcome
	return d.Kind == Stored && (o.Forward == policy.Hit || o.Collapsed || o.StaleOnError)
}

// Close releases what the delivery and its lookup hold, at any step.
func (d *Delivery) Close() { d.release(d.step == done) }

// release takes satisfied as cache.Reader's Close does.
func (d *Delivery) release(satisfied bool) {
	if call := d.call; call != nil {
		d.call = nil
		call.Close()
	}
	if len(d.filters) > 0 {
		d.coding.Close()
		d.rendition.close()
		clear(d.filters)
		d.filters, d.oneRange = d.filters[:0], filter.Range{}
	}
	d.reader.Close(satisfied)
	d.lookup.Close()
	d.request.Private, d.cacheControl = d.request.Private[:0], ""
}

// wrap makes the response's body what the filters make of this one.
func (d *Delivery) wrap(body msg.Body) {
	for _, f := range d.filters {
		body = f.Wrap(body)
	}
	d.body = body
}

// offerFiles has the reader send from files, if the client can take them and no filter changes the bytes.
func (d *Delivery) offerFiles() {
	w, ok := d.request.Client.(msg.FileWriter)
	if ok && w.TakesFiles() && d.body == &d.reader {
		d.reader.SendFilesTo(w, d.request.Route.Config.Zone.VerifyAlways)
	}
}

// stream moves the body to the client for as long as both can go on.
func (d *Delivery) stream() step {
	client := d.request.Client
	for d.owed != 0 {
		if d.reader.SendsFiles() && d.owed > 0 {
			n, full := d.reader.SendFile()
			d.owed -= int64(n)
			if d.countSent(n); full {
				return waiting
			} else if n > 0 {
				continue
			}
		}
		p, err := d.body.Peek()
		if len(p) == 0 {
			return d.bodyEnded(err)
		}
		if d.owed > 0 && int64(len(p)) > d.owed {
			p = p[:d.owed]
		}
		n := client.WriteBody(p)
		d.body.Discard(n)
		if d.owed > 0 {
			d.owed -= int64(n)
		}
		if d.countSent(n); n < len(p) {
			if d.call != nil {
				d.call.Upload()
			}
			return waiting
		}
	}
	client.EndBody(nil)
	return done
}

func (d *Delivery) bodyEnded(err error) step {
	switch {
	case err == nil:
		return waiting
	case !errors.Is(err, io.EOF):
		d.dropIfIncomplete(err)
		d.cut(err)
	case d.owed < 0:
		d.request.Client.EndBody(d.body.Trailer())
	default:
		d.cut(io.ErrUnexpectedEOF)
	}
	return done
}

func (d *Delivery) cut(why error) {
	d.Cut = why
	d.request.Client.Cut()
}

// countSent counts bytes of the response, for the logs and for conditions on the client.
func (d *Delivery) countSent(n int) {
	r := d.request
	if d.Sent += int64(n); r.Routing.Needs&acl.NeedsSourceBytesRate != 0 {
		r.Routing.Sources.AddBytes(r.Env.Src, int64(n), r.Now())
	}
}
