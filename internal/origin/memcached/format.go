package memcached

import (
	"bytes"
	"regexp"
	"slices"
)

// A Format is how a value holds its page.
type Format uint8

// The formats. Those from Zlib on are unpacked before they are served.
const (
	Plain       Format = iota
	Gzip               // as Perl's clients compress
	Structure          // serialised data, and no page
	Unreadable         // compressed in some other way
	Zlib               // as PHP's memcache and Python's clients compress
	SizedZlib          // as PHP's memcached does, behind the page's size
	SizedFastLZ        // the same, and its default
)

// Clients disagree on the flags, so most of these only say what to look for in the bytes.
const (
	flagSerialised       = 1 // to all but PHP's memcached, whose odd types are no strings either
	flagCompressed       = 2 // to Perl and PHP's memcache; a number to Python and PHP's memcached
	flagPHPStructure     = 4 // to PHP's memcached; UTF-8 to Perl, and a number to Python
	flagPythonCompressed = 8
	flagPHPCompressed    = 16 // with one of phpMethods; text to Python
	flagPHPZlib          = 32
	flagPHPFastLZ        = 64

	typeFlags  = 0x0f
	phpMethods = 0xe0
)

// sampleSize is how much of a value's start FormatOf looks at.
const sampleSize = 256

var phpSerialised = regexp.MustCompile(`^(?:a:\d+:\{|[OCE]:\d+:"|N;$)`)

// needsSample reports whether the flags alone do not settle the format.
func needsSample(flags uint32) bool { return flags&flagSerialised == 0 && flags&typeFlags != 0 }

// FormatOf takes a value's flags, and its start up to at least sampleSize.
func FormatOf(flags uint32, start []byte) Format {
	start = start[:min(len(start), sampleSize)]
	switch {
	case flags&flagSerialised != 0:
		return Structure
	case flags&flagPHPCompressed != 0 && flags&phpMethods != 0:
		return phpFormat(flags)
	case flags&typeFlags == flagPHPStructure && phpSerialised.Match(start):
		return Structure
	case flags&(flagCompressed|flagPythonCompressed) == 0:
		return Plain
	case bytes.HasPrefix(start, []byte("\x1f\x8b\x08")):
		return Gzip
	case beginsZlib(start):
		return Zlib
	case slices.ContainsFunc(start, func(c byte) bool { return c < '\t' || '\r' < c && c < ' ' }):
		return Unreadable
	case flags&typeFlags == flagPHPStructure|flagCompressed: // the JSON type of PHP's memcached
		return Structure
	}
	return Plain
}

func phpFormat(flags uint32) Format {
	switch {
	case flags&typeFlags != 0:
		return Structure
	case flags&phpMethods == flagPHPZlib:
		return SizedZlib
	case flags&phpMethods == flagPHPFastLZ:
		return SizedFastLZ
	}
	return Unreadable
}

// beginsZlib looks for deflate, no preset dictionary, and the header's check (RFC 1950 2.2). No number passes for it.
func beginsZlib(start []byte) bool {
	return len(start) >= 2 && start[0]&0x8f == 8 && start[1]&0x20 == 0 && (int(start[0])<<8|int(start[1]))%31 == 0
}
