package handover

import (
	"context"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"
	"sync"
)

// maxLastWords bounds the reason that a failing process gives.
const maxLastWords = 4 << 10

// A Predecessor is the old process, as the new one sees it.
type Predecessor struct {
	Offer
	control channel
	words   tail
}

// Inherit returns the process that has started this one to replace it, or nil if none has.
func Inherit() (*Predecessor, error) {
	text, set := os.LookupEnv(variable)
	if !set {
		return nil, nil
	}
	_ = os.Unsetenv(variable) // it cannot fail on Linux
	fd, err := strconv.ParseUint(text, 10, 16)
	if err != nil || fd <= 2 {
		return nil, fmt.Errorf("%s=%q names no control socket; only an upgrade sets this variable", variable, text)
	}
	return meet(newChannel(int(fd)))
}

func meet(control channel) (*Predecessor, error) {
	m, err := control.receive("offer")
	if err != nil {
		_ = control.send(message{Type: "failed", Error: err.Error()}) // nobody may be listening
		return nil, fmt.Errorf("cannot take over from the old process (%s): %w", variable, err)
	}
	return &Predecessor{Offer: *m.Offer, control: control}, nil
}

// Prepared says which of the listeners this process takes, and waits until the directories are free.
func (p *Predecessor) Prepared(ctx context.Context, taken []int) (State, error) {
	defer context.AfterFunc(ctx, func() { _ = p.control.file.Close() })()
	var m message
	err := p.control.send(message{Type: "prepared", Taken: taken})
	if err == nil {
		m, err = p.control.receive("yielded")
	}
	if err != nil {
		return State{}, fmt.Errorf("the old process: %w", err)
	}
	return *m.State, nil
}

// Serving ends the handover.
func (p *Predecessor) Serving() {
	_ = p.control.send(message{Type: "serving"}) // if the old process has died, all the more reason to serve
	_ = p.control.file.Close()
}

// LastWords takes a copy of what the process prints, for GiveUp.
func (p *Predecessor) LastWords() io.Writer { return &p.words }

// GiveUp tells the old process why this one ends, unless the handover is over.
func (p *Predecessor) GiveUp() {
	_ = p.control.send(message{Type: "failed", Error: p.words.String()})
}

// A tail keeps the last write, which for a process that fails is its error.
type tail struct {
	mu   sync.Mutex
	text []byte
}

func (t *tail) Write(p []byte) (int, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.text = append(t.text[:0], p[:min(len(p), maxLastWords)]...)
	return len(p), nil
}

func (t *tail) String() string {
	t.mu.Lock()
	defer t.mu.Unlock()
	return strings.TrimSpace(strings.TrimPrefix(string(t.text), "larder: "))
}
