package netpoll

import (
	"errors"
	"testing"
)

func TestAHandshakeIsRefusedWhileTooManyWait(t *testing.T) {
	record := []byte("\x16\x03\x03\x00\x01x")
	begun := func() (struct{}, bool) { return struct{}{}, true }
	for _, c := range []struct {
		waiting int
		resume  func() (struct{}, bool)
		want    error
	}{
		{maxFirstSteps - 1, nil, nil}, {maxFirstSteps, nil, errTooManyHandshakes},
		{maxSteps - 1, begun, nil}, {maxSteps, begun, errTooManyHandshakes},
	} {
		loop := &Loop{steps: make(chan *handshake, maxSteps)}
		for range c.waiting {
			loop.steps <- nil
		}
		conn := &Conn{loop: loop, inbound: true, tls: &filter{raw: buffer{mem: record, end: len(record)}}}
		if err := (&handshake{conn: conn, resume: c.resume}).advance(); !errors.Is(err, c.want) {
			t.Errorf("with %d waiting: got %v, want %v", c.waiting, err, c.want)
		}
	}
}
