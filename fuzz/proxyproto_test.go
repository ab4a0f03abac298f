package fuzz

import (
	"net/netip"
	"testing"

	"larder/internal/msg/proxyproto"
)

// FuzzProxyHeader checks that a header is bounded, ends in the same place however it arrives,
// and means the same when it is written again.
func FuzzProxyHeader(f *testing.F) {
	four, six := netip.MustParseAddrPort("192.0.2.1:80"), netip.MustParseAddrPort("[2001:db8::1]:443")
	for version := 1; version <= 2; version++ {
		for _, src := range []netip.AddrPort{four, six, {}} {
			f.Add(append(proxyproto.Append(nil, version, src, four), "GET /"...), uint8(9))
		}
	}
	f.Fuzz(func(t *testing.T, in []byte, cut uint8) {
		h, n, err := proxyproto.Parse(in)
		if n > min(len(in), proxyproto.MaxSize) || n == 0 && err == nil && len(in) >= proxyproto.MaxSize {
			t.Fatalf("took %d of %d bytes", n, len(in))
		}
		if n == 0 {
			return
		}
		if _, early, err := proxyproto.Parse(in[:int(cut)%n]); early != 0 || err != nil {
			t.Fatalf("a prefix gave %d, %v", early, err)
		}
		for _, same := range [][]byte{in[:n], proxyproto.Append(nil, 1, h.Src, h.Dst), proxyproto.Append(nil, 2, h.Src, h.Dst)} {
			if again, m, err := proxyproto.Parse(same); again != h || m != len(same) {
				t.Fatalf("%q gave %v, %d, %v; want %v", same, again, m, err, h)
			}
		}
	})
}
