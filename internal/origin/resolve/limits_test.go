package resolve

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"testing"
	"testing/synctest"
	"time"
)

func TestALookupThatTakesTooLongKeepsTheAddresses(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		silent := Resolver{LookUp: func(ctx context.Context, _, _ string) ([]netip.Addr, error) {
			<-ctx.Done()
			return nil, ctx.Err()
		}}
		var name Name
		var failure error
		name.addresses.Store(&[]net.Addr{new(net.TCPAddr)})
		began := time.Now()
		name.lookUp(t.Context(), "a.test:80", silent, Watcher{Failed: func(err error) { failure = err }})
		if took := time.Since(began); took != timeout || !errors.Is(failure, context.DeadlineExceeded) || len(*name.Addresses()) != 1 {
			t.Errorf("after %s: %v, with the addresses %v", took, failure, name.Addresses())
		}
	})
}
