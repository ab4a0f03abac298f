package httpparse

import "math"

// Header is a header or trailer section. The zero value is empty and ready to use.
type Header struct {
	// Fields is in the order received. Append to it with Add, which keeps Has and Get right.
	Fields []Field

	present   uint64 // bit n: some field has the ID n
	nominates bool   // Connection has an option other than close and keep-alive
}

// Has reports whether a field with this ID is present.
func (h *Header) Has(id FieldID) bool { return h.present&(1<<(id&63)) != 0 }

// Get returns the value of the first field with this ID, or nil if there is none. An empty value is not nil.
func (h *Header) Get(id FieldID) []byte {
	if h.Has(id) {
		for i := range h.Fields {
			if h.Fields[i].ID == id {
				return h.Fields[i].Value
			}
		}
	}
	return nil
}

// Add appends a field. It neither copies nor validates name and value.
func (h *Header) Add(name, value []byte) {
	if value == nil {
		value = []byte{}
	}
	if h.push(name, trimBlanks(value)) == Connection || h.nominates {
		h.readConnection()
	}
}

func (h *Header) push(name, value []byte) FieldID {
	id := identify(name)
	h.present |= 1 << (id & 63)
	h.Fields = append(h.Fields, Field{})
	// Filling the element in place spares a copy through the stack.
	f := &h.Fields[len(h.Fields)-1]
	f.Name, f.Value, f.ID = name, value, id
	return id
}

// Reset empties the header and keeps the memory of Fields.
func (h *Header) Reset() {
	h.Fields = h.Fields[:0]
	h.present, h.nominates = 0, false
}

// Parse replaces the fields with those of block: "Name: value\r\n" lines, with or without a blank line after them.
// Only the size of block bounds their number. A non-nil error is an *Error.
func (h *Header) Parse(block []byte) error {
	h.Reset()
	next, done, f := h.parseLines(block, 0, syntax{maxFields: math.MaxInt})
	switch {
	case f != nil:
	case next < len(block) && done:
		f = faultAfterFields
	case next < len(block):
		f = faultLineEnd
	case h.Has(Connection):
		f = h.readConnection().fault
	}
	if f != nil {
		return &f.inRequest
	}
	return nil
}

// syntax is what differs between the field lines of requests and of responses.
type syntax struct {
	maxFields int
	bareLF    bool // a line may end in LF alone
}

// parseLines adds the fields from buf[i] on. With done, next is the index after the blank line; otherwise it is the
// start of an unfinished line. A line is judged only once its LF is there, so that the verdict does not depend on
// how much of it has arrived.
func (h *Header) parseLines(buf []byte, i int, s syntax) (next int, done bool, f *fault) {
	for {
		if end := skipLineEnd(buf, i, s.bareLF); end > 0 {
			return end, true, nil
		}
		colon, stop, end := scanFieldLine(buf, i, s.bareLF)
		if end == 0 {
			if !hasLineFeed(buf[stop:]) {
				return i, false, nil
			}
			return i, false, fieldLineFault(buf, i, colon, stop)
		}
		if len(h.Fields) == s.maxFields {
			return i, false, faultFieldCount
		}
		start := skipBlanks(buf, colon+1)
		for stop > start && isBlank(buf[stop-1]) {
			stop--
		}
		h.push(buf[i:colon], buf[start:stop])
		i = end
	}
}

// scanFieldLine returns where the name of the line at buf[i] ends, where scanning stopped, and the index after the
// line, which is 0 unless the line is whole and well formed (RFC 9112 5).
func scanFieldLine(buf []byte, i int, bareLF bool) (colon, stop, end int) {
	colon = tokenBytes.skip(buf, i)
	if colon == i || colon == len(buf) || buf[colon] != ':' {
		return colon, colon, 0
	}
	stop = skipText(buf, colon+1)
	return colon, stop, skipLineEnd(buf, stop, bareLF)
}

// fieldLineFault names what scanFieldLine stopped at in a finished line.
func fieldLineFault(buf []byte, start, colon, stop int) *fault {
	c := buf[stop]
	switch {
	case (c == '\r' || c == '\n') && (stop == start || stop > colon):
		return faultLineEnd
	case stop > colon:
		return faultFieldValue
	case isBlank(c) && stop == start:
		return faultFolded
	case isBlank(c):
		return faultColonSpace
	}
	return faultFieldName
}
