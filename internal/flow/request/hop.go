package request

import (
	"net/netip"
	"unsafe"
)

// parseHop reads one element of X-Forwarded-For, with or without a port.
//
// The string borrows the request's bytes to save an allocation. Nothing keeps it: an address
// holds on to text only for its zone, which is copied, and errors are dropped.
func parseHop(hop []byte) netip.Addr {
	text := unsafe.String(unsafe.SliceData(hop), len(hop))
	address, err := netip.ParseAddr(text)
	if err != nil {
		withPort, _ := netip.ParseAddrPort(text)
		address = withPort.Addr()
	}
	return address.WithZone("").Unmap()
}
