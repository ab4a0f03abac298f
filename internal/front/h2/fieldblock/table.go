// Package fieldblock reads and writes the field blocks of HTTP/2 (HPACK, RFC 7541) without
// allocating. What it writes refers to no dynamic table, and so is good for any connection.
package fieldblock

import "golang.org/x/net/http2/hpack"

const (
	// TableSize is the most that a dynamic table holds: the protocol's default.
	TableSize = 4096
	// FieldOverhead is what a field counts for besides its name and value (RFC 7541 4.1).
	FieldOverhead = 32

	staticCount = 61
)

// A Field is a name and a value.
type Field struct {
	Name, Value []byte
	// Valid says that the name is a token in lower case, with or without a colon before it, and that
	// the value has no NUL, CR or LF, and no white space at either end (RFC 9113 8.2.1).
	Valid bool
}

// static is RFC 7541 appendix A, from index 1.
var static = func() (fields [staticCount + 1]Field) {
	d := hpack.NewDecoder(0, nil)
	for i := 1; i <= staticCount; i++ {
		f, _ := d.DecodeFull([]byte{indexed | byte(i)})
		fields[i] = Field{[]byte(f[0].Name), []byte(f[0].Value), true}
	}
	return fields
}()

// A table is a dynamic table. Evicted entries stay in front of the live ones until they take as
// much room, so it grows with use to three times TableSize at most.
type table struct {
	text    []byte
	entries []entry // oldest first
	evicted int
	size    int
	cut     int // how far the peer has set the limit below TableSize
}

// An entry's name is text[start:split], and its value text[split:end].
type entry struct {
	start, split, end uint16
	valid             bool
}

func (t *table) get(index int, f *Field) bool {
	if index <= staticCount {
		*f = static[index]
		return index > 0
	}
	i := len(t.entries) - (index - staticCount)
	if i < t.evicted {
		return false
	}
	e := t.entries[i]
	f.Name, f.Value, f.Valid = t.text[e.start:e.split], t.text[e.split:e.end], e.valid
	return true
}

// add copies f, which must not point into the table.
func (t *table) add(f *Field) {
	size := len(f.Name) + len(f.Value) + FieldOverhead
	if !t.makeRoom(size) {
		return
	}
	start := len(t.text)
	t.text = append(append(t.text, f.Name...), f.Value...)
	t.entries = append(t.entries, entry{uint16(start), uint16(start + len(f.Name)), uint16(len(t.text)), f.Valid})
	t.size += size
}

// makeRoom evicts entries until size more fits, and reports whether it ever does (RFC 7541 4.4).
func (t *table) makeRoom(size int) bool {
	room := TableSize - t.cut - size
	for ; t.size > max(room, 0); t.evicted++ {
		e := t.entries[t.evicted]
		t.size -= int(e.end-e.start) + FieldOverhead
	}
	if t.evicted > 0 {
		if dead := t.entries[t.evicted-1].end; int(dead)+t.evicted*FieldOverhead >= t.size {
			t.compact(dead)
		}
	}
	return room >= 0
}

func (t *table) compact(dead uint16) {
	t.text = append(t.text[:0], t.text[dead:]...)
	t.entries, t.evicted = append(t.entries[:0], t.entries[t.evicted:]...), 0
	for i, e := range t.entries {
		t.entries[i] = entry{e.start - dead, e.split - dead, e.end - dead, e.valid}
	}
}
