package flow

import (
	"context"
	"fmt"
	"net/http"

	"larder/httpparse"
	"larder/internal/store/cache"
)

// purge serves the purge method: it removes what a GET with the same target and fields would find.
func (x *Exchange) purge() step {
	t := x.aim(&x.request, x.request.Path, x.request.Query)
	r := t.findRoute(x.way)
	switch {
	case r == nil:
		return x.reply(errNoRoute)
	case r.Config.KV && x.asksSoft():
		return x.reply(errSoftValue)
	case r.Config.KV:
		x.route, x.purgesValue = r, true
		x.rewrite()
		return x.beginValue()
	}
	if x.routing.config.Cluster != nil {
		return x.spread()
	}
	c := x.routing.Cache(r.Config.Zone.Index)
	if !c.Ready(x.task) {
		return waiting
	}
	keys := t.appendKeys(nil, r)
	if x.asksSoft() {
		return x.soften(c, keys)
	}
	c.CountPurge()
	x.receipt = replyNothingPurged
	for _, key := range keys {
		if c.Remove(key, x.now()) {
			x.receipt = replyPurged
		}
	}
	x.write = c.Sync(x.task)
	return syncing
}

func (x *Exchange) asksSoft() bool {
	for i := range x.request.Fields {
		if f := &x.request.Fields[i]; httpparse.EqualFold(f.Name, "soft") {
			return httpparse.EqualFold(f.Value, "true") || httpparse.EqualFold(f.Value, "on")
		}
	}
	return false
}

func (x *Exchange) soften(c *cache.Cache, keys [][]byte) step {
	return x.offload(func(ctx context.Context, w http.ResponseWriter) {
		result := replyNothingPurged
		if count, err := c.PurgeKeys(ctx, keys, true); err != nil {
			result = errDisk
		} else if count > 0 {
			result = replyPurged
		}
		w.Header().Set("Content-Type", "text/plain; charset=utf-8")
		w.WriteHeader(result.Status)
		fmt.Fprintln(w, result.Reason)
	})
}

// awaitSync sends x.receipt once the change that it reports is on stable storage.
func (x *Exchange) awaitSync() step {
	switch {
	case x.write == nil:
	case !x.write.Done():
		return waiting
	case x.write.Err() != nil:
		return x.reply(storageFailure(x.write.Err()))
	}
	if x.receipt == replyStored {
		var room [32]byte
		return x.replyWith(x.receipt, x.appendValueTag(room[:0]))
	}
	return x.reply(x.receipt)
}
