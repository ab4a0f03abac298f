package kv

import (
	"errors"
	"io"
	"strconv"

	"larder/httpparse"
	"larder/internal/flow/request"
	"larder/internal/msg"
	"larder/internal/rules/policy"
	"larder/internal/store/cache"
	"larder/internal/store/zone"
)

// This file writes and deletes values.

func (h *Handler) beginUpload() step {
	r := h.request
	switch {
	case r.Length == 0:
		return h.reply(errEmpty)
	case r.Has(httpparse.ContentRange): // RFC 9110 14.5
		return h.reply(errPartial)
	}
	var expires int64
	h.freshness, expires = policy.ValueFreshness(r.Options(), &r.Request, r.Now())
	if err := h.upload.Begin(h.lookup.Search, r.Length, expires); err != nil {
		return h.reply(StorageFailure(err))
	}
	h.revision = h.upload.Version()
	r.InviteBody()
	return receiving
}

// receive streams the request's body into the zone.
func (h *Handler) receive() step {
	r := h.request
	for {
		p, early := r.Gathered[min(h.upload.Size(), int64(len(r.Gathered))):], true
		var err error
		if len(p) == 0 {
			p, err = r.Body().Peek()
			early = false
		}
		switch {
		case errors.Is(err, io.EOF) && h.upload.Size() == 0:
			return h.reply(errEmpty)
		case errors.Is(err, io.EOF):
			return changing
		case err != nil:
			return h.reply(msg.Failure(err))
		case len(p) == 0:
			return waiting
		}
		switch n, err := h.upload.Write(p); {
		case err != nil:
			return h.reply(StorageFailure(err))
		case n == 0:
			return waiting
		case !early:
			r.Body().Discard(n)
		}
	}
}

// change commits the upload or deletes the value, if the request's conditions hold at that very moment.
func (h *Handler) change() step {
	r, s := h.request, h.lookup.Search
	if r.Verb == request.Write && !s.Leading() {
		if ready, err := h.upload.Ready(); err != nil {
			return h.reply(StorageFailure(err))
		} else if !ready {
			return waiting
		}
	}
	if !policy.HasPreconditions(&r.Request) {
		return h.commit()
	}
	if !s.Leading() {
		s.Lead()
	}
	return h.find((*Handler).commit)
}

func (h *Handler) commit() step {
	r := h.request
	h.lookup.Release()
	// Nothing could read a value whose rule has gone during its upload, or ever free its room.
	if r.Verb == request.Write && r.Routing.KeyRetired(r.Rule) {
		if r.Routing.Latest().Sealed {
			return h.reply(errSealed)
		}
		return h.reply(errNoRule)
	}
	err := h.apply()
	h.lookup.Search.End()
	switch {
	case errors.Is(err, cache.ErrOvertaken):
		return changing
	case err != nil:
		return h.reply(StorageFailure(err))
	}
	return syncing
}

func (h *Handler) apply() (err error) {
	r := h.request
	if r.Verb == request.Write {
		h.receipt = replyStored
		h.write, err = h.upload.Commit(h.head(), h.freshness, r.Rule.ID)
		return err
	}
	var found bool
	found, h.write, err = h.lookup.Search.Delete()
	if h.receipt = replyDeleted; h.purge && !found {
		h.receipt = NothingPurged
	}
	if h.purge && h.write == nil && err == nil {
		h.write = r.Cache().Sync(r.Task) // a purge outlasts a crash, however its rule writes
	}
	return err
}

// awaitSync sends the receipt once the change that it reports is on stable storage.
func (h *Handler) awaitSync() step {
	switch {
	case h.write == nil:
	case !h.write.Done():
		return waiting
	case h.write.Err() != nil && h.request.Verb == request.Delete && !errors.Is(h.write.Err(), zone.ErrYielded):
		return h.reply(errDeleteLate)
	case h.write.Err() != nil:
		return h.reply(StorageFailure(h.write.Err()))
	}
	if h.receipt == replyStored {
		var room [32]byte
		return h.replyWith(h.receipt, h.appendTag(room[:0]))
	}
	return h.reply(h.receipt)
}

// head builds, in the loop's scratch space, the head that the value is served with.
func (h *Handler) head() []byte {
	r := h.request
	lines := msg.AppendStatusLine(r.Loop.Lines[:0], 200, nil)
	for i := range r.Fields {
		if f := &r.Fields[i]; f.ID == httpparse.ContentEncoding {
			lines = msg.AppendField(lines, "Content-Encoding", f.Value)
		}
	}
	if kind := r.Get(httpparse.ContentType); len(kind) > 0 {
		lines = msg.AppendField(lines, "Content-Type", kind)
	} else {
		lines = append(lines, "Content-Type: application/octet-stream\r\n"...)
	}
	r.Loop.Lines = h.appendTag(lines)
	return r.Loop.Lines
}

func (h *Handler) appendTag(dst []byte) []byte {
	return append(strconv.AppendUint(append(dst, `ETag: "`...), h.revision, 36), "\"\r\n"...)
}
