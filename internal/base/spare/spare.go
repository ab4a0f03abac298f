// Package spare keeps a loop's unused objects, so that its requests allocate nothing.
package spare

// maxKept bounds a list.
const maxKept = 512

// An object whose buffers or lists of fields have grown past these sizes is not worth keeping.
const (
	MaxBytes  = 8 << 10
	MaxFields = 64
)

// A List is used by one goroutine. The zero List is empty.
type List[T any] []*T

// Take returns the object that was put last, or else a new one.
func (l *List[T]) Take() *T {
	last := len(*l) - 1
	if last < 0 {
		return new(T)
	}
	v := (*l)[last]
	(*l)[last], *l = nil, (*l)[:last]
	return v
}

// Put reports whether v has been kept.
func (l *List[T]) Put(v *T) bool {
	if len(*l) == maxKept {
		return false
	}
	*l = append(*l, v)
	return true
}
