package proxy

import (
	"time"

	"larder/httpparse"
	"larder/internal/accesslog"
	"larder/internal/acl"
	"larder/internal/action"
	"larder/internal/cache"
	"larder/internal/policy"
	"larder/internal/route"
	"larder/internal/wire"
	"larder/internal/zone"
	"larder/netpoll"
)

// A step is a place in the flow at which an exchange may have to wait.
type step uint8

const (
	receiving step = iota
	gathering
	findingRoute
	acting
	dispatching
	lookingUp
	following
	borrowing
	fetching
	askingPool
	settling
	converting
	announcing
	streaming
	managing
	offloaded
	purging
	opening // this and the next three are a key-value route's
	reading
	uploading
	changing
	syncing
	finished
	waiting // not a place: the exchange stays where it is until its task runs again
)

// An Exchange is one request and its response. Exchanges are reused, so a hit allocates nothing.
type Exchange struct {
	worker *Worker
	progress

	request  httpparse.Request
	storage  []byte // of the request, once it has had to be copied
	gathered []byte // its body, or the start of it, if a condition or key reads that
	env      acl.Env
	asSent   accesslog.Request // if it is logged
	arrived  int64             // likewise

	actions  action.State
	original httpparse.Request // an unsafe request as it was before the actions
	sticky   []byte            // the line that sets the upstream's sticky cookie, if one is due

	candidates []candidate
	searches   []*cache.Search // one for each distinct key of the candidates
	ask        policy.Ask
	object     cache.Object
	fields     httpparse.Header // of the object, if parsed says so
	withheld   []byte           // the fields of a stored response that are for this client alone
	reader     cache.Reader
	spans      []policy.Span

	renditions cache.Search
	rendition  cache.Object

	upload    cache.Upload
	freshness policy.Freshness // of the upload
	revision  uint64
}

// progress is the part of an Exchange that starts from zero for each request.
type progress struct {
	client requestBody
	task   *netpoll.Task
	peer   *Peer
	step   step
	trace

	retained    bool
	head        bool // the method is HEAD
	background  bool // it refreshes an object, and has no client
	acted       bool // actions have run, and their state needs a reset
	judged      bool // the response actions have run
	gatherFor   step // what the body is being or has been gathered for
	purgesValue bool
	verb        verb
	way
	route *route.Route

	looked   int           // searches that have found nothing
	asked    int           // searches that have looked into the shared tier
	borrowed bool          // and one has found the object there
	rounds   int           // times that the lookup has started over
	counted  bool          // the request has been counted as an access to its object
	alone    bool          // it does not wait for another's fetch
	rule     *route.Rule   // that the object is used or stored under
	search   *cache.Search // for that rule's key
	parsed   bool
	outcome  policy.Outcome

	call     *call
	page     *page
	order    order
	deadline time.Duration
	job      *job
	write    *zone.Write
	closing  *httpparse.Error // the reply once write is done

	answer    answer
	body      wire.Body
	recoder   *recoder         // if it is the body
	text      text             // likewise
	ownReply  *httpparse.Error // if the response is one
	announced bool
	cut       bool
	sent      int64
	skip      int64 // bytes of the body that come before what the client wants
	owed      int64 // bytes that the client has been promised, or negative
}

// Step does what can be done now, and reports whether the response is over.
func (x *Exchange) Step() bool {
	for x.step != finished {
		next := x.take()
		if next == waiting {
			x.startClock()
			x.retain()
			return false
		}
		x.enter(next)
	}
	return true
}

func (x *Exchange) take() step {
	switch x.step {
	case receiving:
		if x.worker.proxy.log.Wants() != 0 {
			x.arrive()
		}
		return x.receive()
	case gathering:
		return x.gather()
	case findingRoute:
		return x.findRoute()
	case acting:
		return x.act()
	case dispatching:
		return x.dispatch()
	case askingPool:
		return x.timeFetch((*Exchange).awaitPage)
	case managing:
		return x.manage()
	case lookingUp:
		return x.lookUp()
	case following:
		return x.follow()
	case borrowing:
		return x.borrow()
	case fetching:
		return x.timeFetch((*Exchange).awaitResponse)
	case settling:
		return x.settle()
	case converting:
		return x.convert()
	case announcing:
		return x.announce()
	case streaming:
		return x.stream()
	case offloaded:
		return x.awaitJob()
	case purging:
		return x.purge()
	case opening:
		return x.openValue()
	case reading:
		return x.readValue()
	case uploading:
		return x.receiveValue()
	case changing:
		return x.changeValue()
	default:
		return x.awaitSync()
	}
}

// Close releases what the exchange holds, at any step. It is called once.
func (x *Exchange) Close() {
	if x.client.Client != nil {
		x.conclude()
	}
	x.letGo(x.step == finished)
	if x.sticky = x.sticky[:0]; x.acted {
		x.actions.Reset()
	}
	x.worker.recycle(x)
}

// letGo returns the exchange to where it was before its first lookup.
func (x *Exchange) letGo(satisfied bool) {
	x.endCall()
	if x.recoder != nil {
		x.recoder.Close()
		x.recoder = nil
	}
	x.reader.Close(satisfied)
	x.releaseObject()
	if x.answer.recoded {
		x.renditions.End()
		x.rendition.Release()
	}
	if x.verb == writeValue {
		x.upload.Close()
	}
	x.endSearches()
	x.withheld = x.withheld[:0]
}

func (x *Exchange) releaseObject() {
	x.object.Release()
	x.parsed = false
}

func (x *Exchange) endCall() {
	if c := x.call; c != nil {
		x.call = nil
		x.noteContact(&c.Call)
		c.Close()
	}
	if p := x.page; p != nil {
		x.page = nil
		p.Close()
	}
}

func (x *Exchange) endSearches() {
	for _, s := range x.searches {
		s.End()
	}
}

func (x *Exchange) now() int64 { return x.worker.loop.UnixMilli() }

// before reports whether limit has not passed since the exchange began its present wait, and if so
// has the task run when it will have.
func (x *Exchange) before(limit time.Duration) bool {
	now := x.worker.loop.Now()
	if x.deadline == 0 {
		x.deadline = now + limit
	}
	if now >= x.deadline {
		return false
	}
	x.task.WakeAt(x.deadline)
	return true
}

// retain copies the request out of the protocol's buffer, which a request that is answered at once never needs.
func (x *Exchange) retain() {
	if x.retained {
		return
	}
	x.retained = true
	r, storage := &x.request, x.storage[:0]
	if storage == nil {
		storage = make([]byte, 0, 512)
	}
	keep := func(b *[]byte) {
		if *b != nil {
			storage = append(storage, *b...)
			*b = storage[len(storage)-len(*b):]
		}
	}
	for _, b := range [...]*[]byte{&r.Method, &r.Target, &r.Host, &r.Path, &r.Query} {
		keep(b)
	}
	for i := range r.Fields {
		keep(&r.Fields[i].Name)
		keep(&r.Fields[i].Value)
	}
	x.storage = storage
}

// copyRequest gives dst a list of fields of its own. Their bytes are still those of src.
func copyRequest(dst, src *httpparse.Request) {
	fields := dst.Fields[:0]
	*dst = *src
	fields = append(fields, src.Fields...)
	dst.Fields = fields
}

// fork returns an exchange for the same request and route that has no client, and may outlive this one.
func (x *Exchange) fork(task *netpoll.Task) *Exchange {
	copyRequest(x.worker.NextRequest(), &x.request)
	x.addresses() // the socket may be closed before the fork needs them
	peer := *x.peer
	y := x.worker.Begin(nil, task, &peer)
	y.way, y.route, y.env.HTTPS, y.env.Src = x.way, x.route, x.env.HTTPS, x.env.Src
	if y.gathered = append(y.gathered[:0], x.env.Body...); x.env.Body != nil {
		y.env.Body = y.gathered
	}
	y.env.CopyVariables(&x.env)
	y.retain()
	return y
}
