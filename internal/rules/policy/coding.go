package policy

import (
	"slices"

	"larder/httpparse"
)

// Coding is a content coding (RFC 9110 8.4.1).
type Coding uint8

// The codings that can be converted into one another, and Unknown for any other
// coding or stack of codings, which is passed on as it is.
const (
	Identity Coding = iota
	Gzip
	Zstd
	Unknown
)

var codingNames = [...]string{Identity: "identity", Gzip: "gzip", Zstd: "zstd", Unknown: "unknown"}

// String returns the coding's name in Content-Encoding.
func (c Coding) String() string { return codingNames[c] }

// codingNamed returns the coding with this name, in any case.
func codingNamed(name []byte) Coding {
	switch {
	case httpparse.EqualFold(name, "gzip"), httpparse.EqualFold(name, "x-gzip"):
		return Gzip
	case httpparse.EqualFold(name, "zstd"):
		return Zstd
	case httpparse.EqualFold(name, "identity"):
		return Identity
	}
	return Unknown
}

// CodingOf returns the coding of the content that h describes.
func CodingOf(h *httpparse.Header) Coding {
	coding := Identity
	for name := range elements(h, httpparse.ContentEncoding) {
		switch next := codingNamed(name); {
		case next == Identity:
		case coding == Identity:
			coding = next
		default:
			return Unknown
		}
	}
	return coding
}

// NoTransform reports whether the head of a request or a response forbids a
// change of coding. On a hit, Ask and Freshness have the answer ready.
func NoTransform(h *httpparse.Header) bool {
	d := responseDirectives(h)
	return d.has(noTransform)
}

// Accept is a request's Accept-Encoding (RFC 9110 12.5.3).
type Accept struct {
	// weights are in thousandths; 0 is a refusal.
	weights [Unknown]uint16
}

// commonCodings are those that an origin is asked for on a route that compresses. Since they are few,
// so are the variants that clients can have fetched and stored.
var commonCodings = [...]string{"br", "deflate", "gzip", "zstd"}

// A CodingSet has a bit for each of the common codings.
type CodingSet uint8

// setOf returns the set of just this coding, which is empty unless it is a common one.
func setOf(name []byte) CodingSet {
	if httpparse.EqualFold(name, "x-gzip") {
		name = name[len("x-"):]
	}
	for i, common := range &commonCodings {
		if httpparse.EqualFold(name, common) {
			return 1 << i
		}
	}
	return 0
}

// Append appends the set as a value of Accept-Encoding, always in the same order.
func (s CodingSet) Append(dst []byte) []byte {
	separator := ""
	for i, name := range &commonCodings {
		if s&(1<<i) != 0 {
			dst, separator = append(append(dst, separator...), name...), ","
		}
	}
	return dst
}

// AcceptOf reads a request's preferences. A request without Accept-Encoding
// gets plain content: in practice such a client decodes nothing.
func AcceptOf(req *httpparse.Request) Accept {
	// Browsers, HTTP libraries and CDNs send a handful of values between them.
	switch string(single(&req.Header, httpparse.AcceptEncoding)) {
	case "gzip, deflate, br, zstd":
		return Accept{weights: [Unknown]uint16{Identity: 1, Gzip: 1000, Zstd: 1000}}
	case "gzip, deflate, br", "gzip, deflate", "gzip, br", "gzip":
		return Accept{weights: [Unknown]uint16{Identity: 1, Gzip: 1000}}
	}
	// Plain content that goes unmentioned is acceptable, as the last choice.
	a := Accept{weights: [Unknown]uint16{Identity: 1}}
	var named [Unknown]bool
	for element := range elements(&req.Header, httpparse.AcceptEncoding) {
		name, weight := httpparse.ParseWeighted(element)
		if coding := codingNamed(name); coding != Unknown {
			a.weights[coding], named[coding] = uint16(weight), true
		} else if string(name) == "*" {
			for coding := range Unknown {
				if !named[coding] {
					a.weights[coding] = uint16(weight)
				}
			}
		}
	}
	return a
}

// Allows reports whether content in this coding can be sent without conversion.
// Unknown always can: nothing could convert it, and the origin's Vary decides who gets it.
func (a Accept) Allows(c Coding) bool { return c == Unknown || a.weights[c] > 0 }

// Best returns the offered coding that the client likes most, the earlier of
// two that it likes equally. It returns Identity if the client prefers that or
// accepts none of them, even where it refuses Identity too.
func (a Accept) Best(offered []Coding) Coding {
	best, bestWeight := Identity, uint16(0)
	for _, coding := range offered {
		if coding != Unknown && a.weights[coding] > bestWeight {
			best, bestWeight = coding, a.weights[coding]
		}
	}
	if a.weights[Identity] > bestWeight {
		return Identity
	}
	return best
}

// WantsOtherCoding reports whether a request takes none of the codings on offer, but a common one, which the origin may have.
func WantsOtherCoding(req *httpparse.Request, offered []Coding) bool {
	return otherCodings(req, offered) != 0
}

// otherCodings returns the common codings that a request takes, unless it takes one of those on offer.
func otherCodings(req *httpparse.Request, offered []Coding) (set CodingSet) {
	if slices.ContainsFunc(offered, AcceptOf(req).Allows) {
		return 0
	}
	for element := range elements(&req.Header, httpparse.AcceptEncoding) {
		if name, weight := httpparse.ParseWeighted(element); weight > 0 {
			set |= setOf(name)
		}
	}
	return set
}
