package netpoll

import (
	"encoding/binary"
	"net"
	"time"
)

const (
	recordHeader = 5
	// maxRecord is the longest record of either version (RFC 5246 6.2.3).
	maxRecord = recordHeader + maxPayload + 2048
	// The content types run from change_cipher_spec to application_data.
	firstContentType, lastContentType = 20, 23
)

// recordSize returns the length of the record at the start of in, or 0 if it is not all there.
// A header that no record can have counts as a record, for crypto/tls to refuse.
func recordSize(in []byte) int {
	if len(in) < recordHeader {
		return 0
	}
	switch size := recordHeader + int(binary.BigEndian.Uint16(in[3:])); {
	case in[0] < firstContentType || in[0] > lastContentType || size > maxRecord:
		return recordHeader
	case size <= len(in):
		return size
	}
	return 0
}

// errDrained is temporary, which is the one kind of error after which crypto/tls can read on.
var errDrained net.Error = drained{}

type drained struct{}

func (drained) Error() string   { return "no record is waiting" }
func (drained) Timeout() bool   { return false }
func (drained) Temporary() bool { return true }

// A transport is the net.Conn that crypto/tls sees. It never touches the socket, and during the
// handshake, when it is used off the loop, it does not touch the Conn either.
type transport struct {
	conn    *Conn
	shake   *handshake // nil once the handshake has succeeded
	offered []byte     // what is unread of the present record
}

func (t *transport) Read(p []byte) (int, error) {
	if len(t.offered) == 0 {
		if t.shake == nil {
			return 0, errDrained
		}
		if t.offered = t.shake.nextRecord(); t.offered == nil {
			return 0, net.ErrClosed
		}
	}
	n := copy(p, t.offered)
	t.offered = t.offered[n:]
	return n, nil
}

func (t *transport) Write(p []byte) (int, error) {
	if t.shake != nil {
		t.shake.out = append(t.shake.out, p...)
	} else {
		t.conn.queueSealed(p)
	}
	return len(p), nil
}

func (c *Conn) queueSealed(p []byte) {
	if sealed := &c.tls.sealed; c.writeErr == nil {
		c.touch()
		sealed.end += copy(sealed.room(&c.loop.buffers, len(p)), p)
	}
}

// RemoteAddr is the key of a client's session cache if it has no server name.
func (t *transport) RemoteAddr() net.Addr { return net.TCPAddrFromAddrPort(t.conn.remote) }

func (*transport) LocalAddr() net.Addr              { return &net.TCPAddr{} }
func (*transport) Close() error                     { return nil }
func (*transport) SetDeadline(time.Time) error      { return nil }
func (*transport) SetReadDeadline(time.Time) error  { return nil }
func (*transport) SetWriteDeadline(time.Time) error { return nil }
