package cluster

import (
	"errors"
	"strings"
	"testing"

	"larder/internal/base/waker"
)

func TestTheQueueIsBoundedInBytesToo(t *testing.T) {
	o := &outbox{limit: 10_000, filled: waker.New()}
	const size = 1 << 20
	large := strings.Repeat("x", size)
	var err error
	for err == nil {
		_, err = o.add("a", map[string]string{"regex": large})
	}
	if !errors.Is(err, ErrQueueFull) || len(o.changes) != maxQueuedBytes/size-1 {
		t.Errorf("with %d changes: %v", len(o.changes), err)
	}
}
