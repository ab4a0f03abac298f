package httpparse

import "bytes"

var (
	// RFC 3986 also allows escapes and sub-delims in a name. No DNS name has them, and an origin may decode them or
	// split at them, and so serve another host than the one a response is stored under.
	hostNameBytes = newByteSet(alphanumerics + "-._~")
	ipv6Bytes     = newByteSet(decimalDigits + "ABCDEFabcdef:.")
)

// parseOtherForm reads a target in the authority, asterisk or absolute form (RFC 9112 3.2.2 to 3.2.4). On entry Path
// is all of the target before the query.
func (r *Request) parseOtherForm() *fault {
	switch {
	case string(r.Method) == "CONNECT":
		if valid, hasPort := checkAuthority(r.Target); !valid || !hasPort {
			return faultTargetForm
		}
		r.Host, r.Path = r.Target, nil
	case string(r.Target) == "*":
		if string(r.Method) != "OPTIONS" {
			return faultTargetForm
		}
	default:
		return r.parseAbsoluteForm()
	}
	return nil
}

func (r *Request) parseAbsoluteForm() *fault {
	scheme, rest, found := bytes.Cut(r.Path, []byte("://"))
	if !found || !EqualFold(scheme, "http") && !EqualFold(scheme, "https") {
		return faultTargetScheme
	}
	if slash := bytes.IndexByte(rest, '/'); slash >= 0 {
		r.Host, r.Path = rest[:slash], rest[slash:]
	} else {
		// A slash of "://" serves as the path, which so lies in the caller's buffer like everything else.
		r.Host, r.Path = rest, r.Path[len(scheme)+1:len(scheme)+2]
	}
	if valid, _ := checkAuthority(r.Host); !valid {
		return faultTargetHost
	}
	return nil
}

// checkAuthority reports whether b is a host that is not empty (RFC 9110 4.2.1) with an optional port.
func checkAuthority(b []byte) (valid, hasPort bool) {
	end := hostNameBytes.skip(b, 0)
	if end == 0 {
		end = skipIPv6Literal(b)
	}
	if end == 0 || end == len(b) {
		return end > 0, false
	}
	if b[end] != ':' {
		return false, false
	}
	port := 0
	for _, c := range b[end+1:] {
		if port = port*10 + int(c-'0'); c-'0' > 9 || port > 0xffff {
			return false, false
		}
	}
	return true, end+1 < len(b)
}

// skipIPv6Literal returns the index after the bracketed address at the start of b, or 0. It checks the alphabet and
// not the grouping, as the address is only ever compared and passed on.
func skipIPv6Literal(b []byte) int {
	if len(b) == 0 || b[0] != '[' {
		return 0
	}
	end := ipv6Bytes.skip(b, 1)
	if end == len(b) || b[end] != ']' || bytes.Count(b[:end], []byte(":")) < 2 {
		return 0
	}
	return end + 1
}
