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
	coded   bool // it names a coding of any kind, other than identity
}

// AcceptOf reads a request's preferences. A request without Accept-Encoding
// gets plain content: in practice such a client decodes nothing.
func AcceptOf(req *httpparse.Request) Accept {
	// Plain content that goes unmentioned is acceptable, as the last choice.
	a := Accept{weights: [Unknown]uint16{Identity: 1}}
	var named [Unknown]bool
	for element := range elements(&req.Header, httpparse.AcceptEncoding) {
		name, weight := httpparse.ParseWeighted(element)
		coding := codingNamed(name)
		if a.coded = a.coded || coding != Identity && weight > 0 && len(name) > 1; coding != Unknown {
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

// WantsOtherCoding reports whether a request takes none of the codings on offer, but another, which the origin may have.
func WantsOtherCoding(req *httpparse.Request, offered []Coding) bool {
	a := AcceptOf(req)
	return a.coded && !slices.ContainsFunc(offered, a.Allows)
}
