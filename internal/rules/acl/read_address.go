package acl

import (
	"bytes"
	"net/netip"
)

// readAddress reads an address from a request, as a node of RFC 7239 section 6 or as bare IPv6: quotes, brackets and a
// port are dropped. Anything else gives the zero Addr. It stands in for netip.ParseAddr, which allocates when it fails.
func readAddress(text []byte) netip.Addr {
	if len(text) >= 2 && text[0] == '"' && text[len(text)-1] == '"' {
		text = text[1 : len(text)-1]
	}
	if len(text) > 0 && text[0] == '[' {
		inside, after, closed := cutByte(text[1:], ']')
		if !closed || len(after) > 0 && (after[0] != ':' || !isPort(after[1:])) {
			return netip.Addr{}
		}
		return readIPv6(inside)
	}
	host, port, hasPort := cutByte(text, ':')
	if octets, ok := readIPv4(host); ok && (!hasPort || isPort(port)) {
		return netip.AddrFrom4(octets)
	}
	return readIPv6(text)
}

func isPort(text []byte) bool {
	_, ok := readDecimal(text, 65535)
	return ok
}

func readDecimal(text []byte, most int) (int, bool) {
	n := 0
	for _, c := range text {
		if n = n*10 + int(c-'0'); !isDigit(c) || n > most {
			return 0, false
		}
	}
	return n, len(text) > 0
}

// readIPv4 refuses leading zeros, which some programs read as octal.
func readIPv4(text []byte) (octets [4]byte, ok bool) {
	for at := range octets {
		digits, rest, more := cutByte(text, '.')
		n, ok := readDecimal(digits, 255)
		if !ok || more != (at < 3) || len(digits) > 1 && digits[0] == '0' {
			return octets, false
		}
		octets[at], text = byte(n), rest
	}
	return octets, true
}

func readIPv6(text []byte) netip.Addr {
	var address, tail [16]byte
	before, after, shortened := bytes.Cut(text, []byte("::"))
	headSize, headOK := readGroups(&address, before, !shortened)
	tailSize, tailOK := readGroups(&tail, after, true)
	// "::" stands for at least one group.
	if size := headSize + tailSize; !headOK || !tailOK || size > len(address) || shortened == (size == len(address)) {
		return netip.Addr{}
	}
	copy(address[len(address)-tailSize:], tail[:tailSize])
	return netip.AddrFrom16(address)
}

// readGroups reads colon-separated groups into dst. Those that end the address may end in dotted IPv4.
func readGroups(dst *[16]byte, text []byte, final bool) (size int, ok bool) {
	for more := len(text) > 0; more; size += 2 {
		var group []byte
		group, text, more = cutByte(text, ':')
		if octets, dotted := readIPv4(group); dotted && final && !more && size <= len(dst)-4 {
			return size + copy(dst[size:], octets[:]), true
		}
		if len(group) == 0 || len(group) > 4 || size == len(dst) {
			return 0, false
		}
		for _, c := range group {
			digit := hexValue(c)
			if digit > 15 {
				return 0, false
			}
			dst[size], dst[size+1] = dst[size]<<4|dst[size+1]>>4, dst[size+1]<<4|digit
		}
	}
	return size, true
}
