// Package httpparse reads HTTP/1.x messages by RFC 9112: request and response heads, chunked bodies, and the
// grammars of the fields that a cache acts on.
//
// It does no I/O. The caller gathers bytes and offers them as they arrive; the work is linear in their number, and
// the result, error or not, is the same however they were split. Every slice in a result points into the caller's
// buffer and is valid as long as those bytes are. Nothing allocates once a Header's Fields has grown.
//
// A message that two recipients could frame differently is refused rather than repaired.
package httpparse
