package admin

import (
	"context"
	"fmt"
	"net/http"

	"larder/httpparse"
	"larder/internal/flow/delivery"
	"larder/internal/flow/kv"
	"larder/internal/flow/request"
	"larder/internal/flow/route"
	"larder/internal/flow/routing"
	"larder/internal/msg"
	"larder/internal/store/cache"
	"larder/internal/store/zone"
)

var (
	replyPurged  = &httpparse.Error{Status: 200, Reason: "purged"}
	errSoftValue = &httpparse.Error{Status: 400, Reason: "a value has no origin to be refreshed from; purge it without soft"}
)

// soft reports whether a purge asks for objects to be made stale, and not removed.
func soft(r *request.Request) bool {
	for i := range r.Fields {
		if f := &r.Fields[i]; httpparse.EqualFold(f.Name, "soft") {
			return httpparse.EqualFold(f.Value, "true") || httpparse.EqualFold(f.Value, "on")
		}
	}
	return false
}

// Purge is the handler of the purge method: it removes what a GET with the same target and fields would find,
// or else the objects with the tags that it names.
type Purge struct {
	jobHandler
	route   *route.Route // nil for a purge by tags
	keys    [][]byte
	write   *zone.Write
	receipt *httpparse.Error // set once the keys are removed, and sent once write is done
}

// NewPurge takes a request that has been admitted. It returns nil if it has refused that.
func NewPurge(jobs *Jobs, r *request.Request, d *delivery.Delivery) *Purge {
	probe := r.Loop.Probe.Set(&r.Env, &r.Request, r.Path, r.Query)
	to := probe.FindRoute(r.Binding)
	p := &Purge{jobHandler: jobHandler{jobs: jobs, request: r, delivery: d}}
	switch refusal := checkFields(r, to); {
	case refusal != nil:
		p.refuse(refusal)
		return nil
	case msg.HasTags(&r.Header):
	case to == nil:
		p.refuse(routing.ErrNoRoute)
		return nil
	default:
		p.route, p.keys = to, probe.AppendKeys(nil, to)
	}
	return p
}

// ValueRoute returns the key-value route on which the purge is to delete a value, in place of this handler; or nil.
func (p *Purge) ValueRoute() *route.Route {
	if p.route != nil && p.route.Config.KV && !soft(p.request) {
		return p.route
	}
	return nil
}

// Step reports whether the response has begun.
func (p *Purge) Step() bool {
	r := p.request
	switch {
	case p.job != nil:
		return p.await()
	case p.receipt != nil:
		return p.awaitSync()
	case p.route == nil:
		return p.start(tagsJob(r))
	case p.route.Config.KV:
		return p.refuse(errSoftValue)
	case r.Routing.Config.Cluster != nil: // the request itself is sent, since each node has its own rules and so its own keys
		return p.start(r.Routing.Manager.SpreadPurge(&r.Request, r.Env.Src, soft(r)))
	}
	c := r.Routing.Cache(p.route)
	switch {
	case !c.Ready(r.Task):
		return false
	case soft(r):
		return p.start(softenJob(c, p.keys))
	}
	c.CountPurge()
	p.receipt = kv.NothingPurged
	for _, key := range p.keys {
		if c.Remove(key, r.Now()) {
			p.receipt = replyPurged
		}
	}
	p.write = c.Sync(r.Task)
	return p.awaitSync()
}

func (p *Purge) awaitSync() (begun bool) {
	switch {
	case p.write == nil:
	case !p.write.Done():
		return false
	case p.write.Err() != nil:
		return p.reply(kv.StorageFailure(p.write.Err()))
	}
	return p.reply(p.receipt)
}

func softenJob(c *cache.Cache, keys [][]byte) routing.Job {
	return func(ctx context.Context, w http.ResponseWriter) {
		result := kv.NothingPurged
		if count, err := c.PurgeKeys(ctx, keys, true); err != nil {
			result = kv.ErrDisk
		} else if count > 0 {
			result = replyPurged
		}
		w.Header().Set("Content-Type", "text/plain; charset=utf-8")
		w.WriteHeader(result.Status)
		fmt.Fprintln(w, result.Reason)
	}
}
