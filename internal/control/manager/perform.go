package manager

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/netip"

	"larder/httpparse"
	"larder/internal/control/cluster"
	"larder/internal/control/cluster/message"
	"larder/internal/flow/routing"
)

// envelopeRoom is left in a message for the fields that say where it is from.
const envelopeRoom = 1 << 10

// perform makes a change on this server, or on every node of its cluster.
func (m *Manager) perform(ctx context.Context, order message.Message) (result cluster.Result, err error) {
	switch {
	case m.Cluster != nil:
		return m.submit(ctx, order)
	case order.Op() == message.Purge:
		result.Purged, err = m.purgeAlone(ctx, order)
	default:
		change, _ := cluster.RuleChange(m.config, order)
		result.Added, err = m.Rules.Apply(ctx, change)
	}
	return result, err
}

func (m *Manager) submit(ctx context.Context, order message.Message) (cluster.Result, error) {
	if order.Size() > message.MaxSize-envelopeRoom {
		return cluster.Result{}, refuse(http.StatusRequestEntityTooLarge, "the request is too large to be sent to the other nodes")
	}
	if err := order.Check(); err != nil {
		return cluster.Result{}, badRequest("%v", err)
	}
	result, err := m.Cluster.Submit(ctx, order)
	if errors.Is(err, cluster.ErrQueueFull) || errors.Is(err, cluster.ErrClosed) {
		err = refuse(http.StatusServiceUnavailable, "%v", err)
	}
	return result, err
}

// answer reports a change, and in a cluster whether that has left this node.
func (m *Manager) answer(w http.ResponseWriter, status int, text string, result cluster.Result) {
	switch {
	case m.Cluster == nil:
	case result.Queued:
		w.Header().Set("Cluster", "queued")
		text += "\non this node only: Redis does not answer, so the other nodes have not been reached; " +
			"it is sent on when Redis is back, unless this process ends first"
	default:
		w.Header().Set("Cluster", "sent")
	}
	w.WriteHeader(status)
	fmt.Fprintln(w, text)
}

// SpreadPurge implements routing.Manager.
func (m *Manager) SpreadPurge(r *httpparse.Request, src netip.Addr, soft bool) routing.Job {
	order := message.ForRequest(r, src, soft, m.hasToken)
	return func(ctx context.Context, w http.ResponseWriter) { m.spread(ctx, w, order) }
}

// spread answers with a status that says what this node had.
func (m *Manager) spread(ctx context.Context, w http.ResponseWriter, order message.Message) {
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	switch result, err := m.submit(ctx, order); {
	case err != nil:
		w.WriteHeader(statusOf(err))
		fmt.Fprintln(w, err)
	case result.Purged > 0:
		m.answer(w, http.StatusOK, "purged", result)
	default:
		m.answer(w, http.StatusNotFound, "nothing is stored for this request", result)
	}
}
