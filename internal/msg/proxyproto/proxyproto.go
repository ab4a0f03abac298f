// Package proxyproto reads and writes the header of HAProxy's PROXY protocol, versions 1 and 2,
// by which a proxy tells the next one whose connection it carries. Section numbers are those of
// proxy-protocol.txt.
package proxyproto

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"strconv"
)

const (
	textSignature   = "PROXY "
	binarySignature = "\r\n\r\n\x00\r\nQUIT\n"

	// The thirteenth byte of version 2: the version, and the command.
	commandLocal = 0x20
	commandProxy = 0x21

	// The fourteenth: the address family, and the transport.
	unspecified = 0x00
	tcp4        = 0x11
	tcp6        = 0x21
)

// Append adds the header of version 1 or 2 for a connection from src to dst. Unless both are
// valid it names nobody, and the receiver goes by the connection itself. Beside an IPv6 address,
// an IPv4 one is written as mapped.
func Append(b []byte, version int, src, dst netip.AddrPort) []byte {
	from, to := oneFamily(src.Addr(), dst.Addr())
	src, dst = netip.AddrPortFrom(from, src.Port()), netip.AddrPortFrom(to, dst.Port())
	if version == 1 {
		return appendText(b, src, dst)
	}
	return appendBinary(b, src, dst)
}

func oneFamily(a, b netip.Addr) (netip.Addr, netip.Addr) {
	switch a, b = a.Unmap(), b.Unmap(); {
	case !a.IsValid() || !b.IsValid():
		return netip.Addr{}, netip.Addr{}
	case a.Is4() && b.Is4():
		return a, b
	}
	return netip.AddrFrom16(a.As16()), netip.AddrFrom16(b.As16())
}

func appendText(b []byte, src, dst netip.AddrPort) []byte {
	switch b = append(b, textSignature...); {
	case !src.IsValid():
		return append(b, "UNKNOWN\r\n"...)
	case src.Addr().Is4():
		b = append(b, "TCP4 "...)
	default:
		b = append(b, "TCP6 "...)
	}
	b = appendHost(b, src.Addr())
	b = appendHost(b, dst.Addr())
	b = append(strconv.AppendUint(b, uint64(src.Port()), 10), ' ')
	return append(strconv.AppendUint(b, uint64(dst.Port()), 10), "\r\n"...)
}

// appendHost writes a mapped address in hexadecimal too: version 1 has no dots in IPv6 (2.1).
func appendHost(b []byte, addr netip.Addr) []byte {
	if addr.Is4In6() {
		four := addr.As4()
		return fmt.Appendf(b, "::ffff:%x:%x ", four[:2], four[2:])
	}
	return append(addr.AppendTo(b), ' ')
}

func appendBinary(b []byte, src, dst netip.AddrPort) []byte {
	switch b = append(b, binarySignature...); {
	case !src.IsValid():
		return append(b, commandLocal, unspecified, 0, 0)
	case src.Addr().Is4():
		b = append(b, commandProxy, tcp4, 0, 2*4+4)
	default:
		b = append(b, commandProxy, tcp6, 0, 2*16+4)
	}
	b = append(append(b, src.Addr().AsSlice()...), dst.Addr().AsSlice()...)
	return binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint16(b, src.Port()), dst.Port())
}
