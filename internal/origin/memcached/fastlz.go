package memcached

// expandFastLZ decodes a FastLZ block that must give size bytes.
//
// A block is a row of instructions. The top three bits of each are a length: with 0, the other five count the
// literal bytes that follow; else they are the high bits of a distance back into the output, from which to copy.
// The first instruction is always literal, and its top bits give the level. Level 2 has longer forms of both numbers.
func expandFastLZ(in []byte, size int) (out []byte, ok bool) {
	const (
		lowBits     = 1<<5 - 1
		longLength  = 7         // more bytes of length follow
		farDistance = 1<<13 - 1 // in level 2, two more bytes of distance follow
	)
	if len(in) == 0 || in[0]>>5 > 1 {
		return nil, false
	}
	level2, at := in[0]>>5 == 1, 0
	next := func() int { // past the end it gives 0, and leaves at there
		if at++; at > len(in) {
			return 0
		}
		return int(in[at-1])
	}
	out = make([]byte, 0, size)
	for instruction := next() & lowBits; at <= len(in); instruction = next() {
		length, low := instruction>>5, instruction&lowBits
		if length == 0 {
			if length = low + 1; length > min(len(in)-at, size-len(out)) {
				return nil, false
			}
			out, at = append(out, in[at:at+length]...), at+length
			continue
		}
		for more := length == longLength; more; {
			n := next()
			length, more = length+n, level2 && n == 255
		}
		distance := low<<8 | next()
		if level2 && distance == farDistance {
			distance += next()<<8 | next()
		}
		from := len(out) - distance - 1
		if length += 2; at > len(in) || from < 0 || length > size-len(out) {
			return nil, false
		}
		for end := len(out) + length; len(out) < end; { // the copy may overlap its own output
			out = append(out, out[from:min(len(out), from+end-len(out))]...)
		}
	}
	return out, len(out) == size
}
