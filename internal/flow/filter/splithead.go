package filter

import (
	"bytes"

	"larder/httpparse"
	"larder/internal/base/spare"
	"larder/internal/msg"
)

// codingNames has, for each first letter, a bit for the length of each name that a [Coding] reads or changes.
// It takes in a few other names too, which does no harm.
var codingNames = func() (lengths [32]uint32) {
	for _, name := range []string{
		"Content-Type", "Content-Encoding", "Vary", "ETag", "Accept-Ranges", "Trailer",
		"Content-MD5", "Content-Digest", "Repr-Digest", "Digest",
	} {
		lengths[name[0]%32] |= 1 << len(name)
	}
	return lengths
}()

// A SplitHead is a stored head of which only the fields that matter to a [Coding] are parsed. On a route that
// compresses every hit has a Coding, and most have no other filter, so the other lines can be copied as they are.
type SplitHead struct {
	// Header has those fields, for Negotiate.
	httpparse.Header
	others [][]byte // runs of lines, from the status line on
}

// Split takes a status line and valid field lines, whose bytes it shares.
func (s *SplitHead) Split(head []byte) {
	if cap(s.Fields) > spare.MaxFields {
		*s = SplitHead{}
	}
	s.Reset()
	s.others = s.others[:0]
	run := 0
	for start, end := bytes.IndexByte(head, '\n')+1, 0; start < len(head); start = end {
		end = start + bytes.IndexByte(head[start:], '\n') + 1
		if end == start {
			break
		}
		lengths := codingNames[head[start]%32]
		if lengths == 0 {
			continue
		}
		line := head[start:end]
		if colon := bytes.IndexByte(line, ':'); lengths>>uint(colon)&1 != 0 {
			s.Add(line[:colon], line[colon+1:len(line)-len("\r\n")])
			s.others, run = append(s.others, head[run:start]), end
		}
	}
	s.others = append(s.others, head[run:])
}

// AppendLines appends the head with h's fields, which began as a copy of the parsed ones, in their place and at its end.
func (s *SplitHead) AppendLines(dst []byte, h *Head) []byte {
	for _, lines := range s.others {
		dst = append(dst, lines...)
	}
	for i := range h.Fields {
		dst = msg.AppendField(dst, h.Fields[i].Name, h.Fields[i].Value)
	}
	return dst
}
