package flow

import (
	"time"

	"larder/httpparse"
	"larder/internal/flow/route"
	"larder/internal/msg"
	"larder/internal/observe/accesslog"
	"larder/internal/origin"
	"larder/internal/rules/acl"
	"larder/internal/rules/action"
	"larder/internal/rules/policy"
	"larder/internal/store/cache"
	"larder/internal/store/zone"
	"larder/netpoll"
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

	outbound outbound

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
	revision  uint64           // likewise, for its ETag
}

// progress is the part of an Exchange that starts from zero for each request.
type progress struct {
	client requestBody
	task   *netpoll.Task
	peer   *Peer
	step   step
	trace

	retained    bool // the request is in storage
	head        bool // the method is HEAD
	background  bool // it refreshes an object, and has no client
	acted       bool // actions have run, and their state needs a reset
	actedOnHead bool // the response actions have run
	gatherFor   step // what the body is being or has been gathered for
	purgesValue bool
	verb        verb
	way
	route *route.Route

	looked   int           // searches that have found nothing
	sought   int           // searches that have looked into the shared tier
	borrowed bool          // and one has found the object there
	rounds   int           // times that the lookup has started over
	counted  bool          // the request has been counted as an access to its object
	alone    bool          // it does not wait for another's fetch
	rule     *route.Rule   // that the object is used or stored under
	search   *cache.Search // for that rule's key
	parsed   bool          // fields holds the object's head
	outcome  policy.Outcome

	call     origin.Call
	page     bool // the response is a page from memcached
	order    order
	deadline time.Duration // of the present wait, which x.before has begun
	job      *job
	write    *zone.Write
	receipt  *httpparse.Error // the reply once write is done

	answer    answer
	body      msg.Body
	recoder   *recoder         // if it is the body
	text      text             // likewise
	ownReply  *httpparse.Error // if the response is one
	announced bool             // the head has gone to the client
	cut       bool             // and the body could not be completed
	sent      int64            // head and body
	skip      int64            // bytes of the body that come before what the client wants
	owed      int64            // bytes that the client has been promised, or negative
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
		x.noteContact()
		x.call, x.page = nil, false
		c.Close()
	}
}

func (x *Exchange) endSearches() {
	for _, s := range x.searches {
		s.End()
	}
}

func (x *Exchange) now() int64 { return x.worker.loop.UnixMilli() }

func (x *Exchange) cache() *cache.Cache { return x.routing.Cache(x.route.Config.Zone.Index) }

func (x *Exchange) options() *policy.Options { return &x.rule.Config.Policy }

func (x *Exchange) scheme() string {
	if x.env.HTTPS {
		return "https"
	}
	return "http"
}
