package action

const (
	// maxState bounds what the actions of one exchange write, give or take the value that crosses the line.
	maxState = 2 << 20
	// maxKept bounds each buffer that a State carries from one exchange to the next.
	maxKept = 16 << 10
)

// State owns the bytes that actions put into one exchange's request, response and replies. They stay valid until
// Reset. The zero value is ready.
type State struct {
	// bytes is only appended to. When it grows, earlier slices keep the old array alive.
	bytes []byte
	value []byte // a sample's value, on its way to being escaped
	reply Reply
	// accepted stands in for the credentials that an auth action has removed, for the auth actions after it.
	accepted    fingerprint
	hasAccepted bool
}

// Reset readies the state for another exchange.
func (s *State) Reset() {
	s.bytes, s.hasAccepted = s.bytes[:0], false
	if cap(s.bytes) > maxKept || cap(s.value) > maxKept {
		*s = State{}
	}
}

// keep adopts grown, which is s.bytes with something appended, and returns that something, which is never nil.
func (s *State) keep(grown []byte) []byte {
	start := len(s.bytes)
	if len(grown) == start {
		return []byte{}
	}
	s.bytes = grown
	return grown[start:len(grown):len(grown)]
}

func (s *State) full() bool { return len(s.bytes) > maxState }
