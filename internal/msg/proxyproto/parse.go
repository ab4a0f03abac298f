package proxyproto

import (
	"bytes"
	"encoding/binary"
	"errors"
	"net/netip"
	"strconv"
	"strings"
)

const (
	// MaxSize bounds a header. Version 2 allows 64 KiB of extensions, but a sender is
	// meant to fit them in one segment.
	MaxSize = 16 << 10
	// maxText is the longest line of version 1 (2.1).
	maxText = 107
	// fixedSize is the part of version 2 that comes before the addresses.
	fixedSize = len(binarySignature) + 4
)

var (
	errMissing = errors.New("the connection does not start with a PROXY header")
	errLong    = errors.New("the PROXY header is too long")
	errLine    = errors.New("the PROXY line is malformed")
	errCommand = errors.New("the PROXY header has an unknown version or command")
	errFamily  = errors.New("the PROXY header has an unknown address family or transport")
	errShort   = errors.New("the PROXY header is too short for its addresses")
)

// A Header gives the ends of the connection that the sender accepted. They are not valid if the
// sender speaks for itself, as in a health check, or for a client that did not come over TCP.
type Header struct{ Src, Dst netip.AddrPort }

// Parse reads the header at the start of buf, and returns its length. If that is 0 and there
// is no error, more is needed, and buf is shorter than MaxSize. The work does not grow with buf.
func Parse(buf []byte) (h Header, n int, err error) {
	switch {
	case agrees(buf, textSignature):
		return parseText(buf)
	case agrees(buf, binarySignature):
		return parseBinary(buf)
	}
	return Header{}, 0, errMissing
}

// agrees reports whether buf starts with signature, as far as it goes.
func agrees(buf []byte, signature string) bool {
	n := min(len(buf), len(signature))
	return string(buf[:n]) == signature[:n]
}

func parseText(buf []byte) (Header, int, error) {
	n := bytes.IndexByte(buf[:min(len(buf), maxText)], '\n') + 1
	if n == 0 && len(buf) >= maxText {
		return Header{}, 0, errLong
	}
	if n == 0 {
		return Header{}, 0, nil
	}
	line, ended := strings.CutSuffix(string(buf[len(textSignature):n]), "\r\n")
	words := strings.Split(line, " ")
	switch family := words[0]; {
	case !ended:
	case family == "UNKNOWN":
		return Header{}, n, nil
	case len(words) == 5 && (family == "TCP4" || family == "TCP6"):
		h := Header{textAddress(family, words[1], words[3]), textAddress(family, words[2], words[4])}
		if h.Src.IsValid() && h.Dst.IsValid() {
			return h, n, nil
		}
	}
	return Header{}, 0, errLine
}

// textAddress refuses leading zeros, which could be read as octal (2.1).
func textAddress(family, host, port string) netip.AddrPort {
	addr, err := netip.ParseAddr(host)
	if err != nil || addr.Is4() != (family == "TCP4") || addr.Zone() != "" {
		return netip.AddrPort{}
	}
	number, err := strconv.ParseUint(port, 10, 16)
	if err != nil || len(port) > 1 && port[0] == '0' {
		return netip.AddrPort{}
	}
	return netip.AddrPortFrom(addr.Unmap(), uint16(number))
}

// parseBinary passes over the extensions (2.2).
func parseBinary(buf []byte) (h Header, n int, err error) {
	if len(buf) < fixedSize {
		return Header{}, 0, nil
	}
	command, family := buf[12], buf[13]
	n = fixedSize + int(binary.BigEndian.Uint16(buf[14:]))
	switch {
	case command != commandLocal && command != commandProxy:
		err = errCommand
	case n > MaxSize:
		err = errLong
	case len(buf) < n:
		n = 0
	case command == commandLocal:
	case family == tcp4:
		h, err = binaryAddresses(buf[fixedSize:n], 4)
	case family == tcp6:
		h, err = binaryAddresses(buf[fixedSize:n], 16)
	case family>>4 > 3 || family&0xf > 2:
		err = errFamily
	}
	if err != nil {
		return Header{}, 0, err
	}
	return h, n, nil
}

func binaryAddresses(block []byte, size int) (Header, error) {
	if len(block) < 2*size+4 {
		return Header{}, errShort
	}
	end := func(i int) netip.AddrPort {
		addr, _ := netip.AddrFromSlice(block[i*size:][:size])
		return netip.AddrPortFrom(addr.Unmap(), binary.BigEndian.Uint16(block[2*size+2*i:]))
	}
	return Header{end(0), end(1)}, nil
}
