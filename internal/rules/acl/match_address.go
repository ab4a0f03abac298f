package acl

import (
	"encoding/binary"
	"fmt"
	"math/bits"
	"net/netip"
	"slices"
	"strconv"
	"strings"
)

// networks is a sorted list of prefixes of which none holds another, so that only the last one to start at or before
// an address can hold it. IPv4 is kept in its IPv6-mapped form, which makes the two spellings of an address one.
type networks []netip.Prefix

func mapped(address netip.Addr) netip.Addr { return netip.AddrFrom16(address.As16()) }

func (set networks) contains(address netip.Addr) bool {
	if !address.IsValid() {
		return false
	}
	address = mapped(address)
	low, high := 0, len(set)
	for low < high {
		if middle := (low + high) / 2; address.Less(set[middle].Addr()) {
			high = middle
		} else {
			low = middle + 1
		}
	}
	return low > 0 && set[low-1].Contains(address)
}

func parseNetworks(patterns []pattern) (networks, error) {
	all := make([]netip.Prefix, len(patterns))
	for at, p := range patterns {
		text := p.text
		if p.file != "" {
			// Published block lists often have a remark after each address.
			text, _, _ = strings.Cut(text, "#")
		}
		var ok bool
		if all[at], ok = parseNetwork(strings.TrimRight(text, blanks)); !ok {
			return nil, p.blame(fmt.Errorf("%q is not an address or network; "+
				"write one like 192.0.2.1, 10.0.0.0/8 or 2001:db8::/32, as host names are not resolved", p.text))
		}
	}
	slices.SortFunc(all, func(a, b netip.Prefix) int {
		if order := a.Addr().Compare(b.Addr()); order != 0 {
			return order
		}
		return a.Bits() - b.Bits()
	})
	set := all[:0]
	for _, network := range all {
		if len(set) == 0 || !set[len(set)-1].Contains(network.Addr()) {
			set = append(set, network)
		}
	}
	return set, nil
}

func parseNetwork(text string) (netip.Prefix, bool) {
	host, mask, masked := strings.Cut(text, "/")
	// In HAProxy's short forms the octets left out are zeros before the last: 127.1 is 127.0.0.1.
	if dots := strings.Count(host, "."); dots == 1 || dots == 2 {
		last := strings.LastIndexByte(host, '.')
		host = host[:last] + strings.Repeat(".0", 3-dots) + host[last:]
	}
	address, err := netip.ParseAddr(host)
	if err != nil || address.Zone() != "" {
		return netip.Prefix{}, false
	}
	length, ok := address.BitLen(), true
	if masked {
		length, ok = maskLength(mask, address.Is4())
	}
	network, err := mapped(address).Prefix(128 - address.BitLen() + length)
	return network, ok && err == nil
}

// maskLength reads a count of bits or, for IPv4, a mask such as 255.255.0.0.
func maskLength(text string, v4 bool) (int, bool) {
	if length, err := strconv.ParseUint(text, 10, 8); err == nil {
		return int(length), true
	}
	dotted, err := netip.ParseAddr(text)
	if err != nil || !v4 || !dotted.Is4() {
		return 0, false
	}
	mask := binary.BigEndian.Uint32(dotted.AsSlice())
	return bits.OnesCount32(mask), bits.OnesCount32(mask) == bits.LeadingZeros32(^mask)
}
