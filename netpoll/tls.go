package netpoll

import (
	"crypto/tls"
	"errors"
	"io"
)

const (
	// maxPayload is the most plaintext that one record carries (RFC 8446 5.1).
	maxPayload = 16 << 10
	// sealBatch is the plaintext of one send: four records, which with their overhead fit a working buffer.
	sealBatch = workingSize - 256
	// maxSealed bounds the records that wait for the socket. Only answers to key updates can pass
	// one batch, since reading makes them whether or not the peer reads.
	maxSealed = 2 * workingSize
)

var (
	errUnreadReplies = errors.New("tls: the peer asks for key updates and does not read the answers")
	errNoCloseNotify = errors.New("tls: the connection ended without close_notify")
)

// A filter stands between a Conn's buffers, which hold plaintext, and its socket.
//
// crypto/tls is offered one whole record at a time, with room for all its plaintext. So it never
// holds bytes that the socket has ceased to signal, and a part of a record waits in pooled memory.
type filter struct {
	transport
	session     *tls.Conn
	raw, sealed buffer // records from the socket, and for it
}

// TLSState returns what the handshake has settled, and false if none has succeeded.
func (c *Conn) TLSState() (tls.ConnectionState, bool) {
	if c.tls == nil || c.tls.shake != nil {
		return tls.ConnectionState{}, false
	}
	return c.tls.session.ConnectionState(), true
}

// fillTLS goes on until there is plaintext or the socket has no more: not every record has any.
func (c *Conn) fillTLS() (int, error) {
	for c.readErr == nil && c.tls.shake == nil {
		if n := c.unseal(); n > 0 {
			return n, nil
		}
		if c.readErr != nil || !c.readRecords() {
			break
		}
	}
	return 0, c.readErr
}

// readRecords reports whether the socket has given anything. A stream that ends without
// close_notify may have been cut by anyone on the path. That is let pass for a client between
// records, as many end that way.
func (c *Conn) readRecords() bool {
	f := c.tls
	n, err := c.read(&f.raw, maxRecord)
	if errors.Is(err, io.EOF) && (!c.inbound || f.raw.len() > 0) {
		c.readErr = errNoCloseNotify
	}
	return n > 0
}

// unseal moves whole records to the input, and returns how much that has grown.
func (c *Conn) unseal() (total int) {
	f := c.tls
	waiting := f.sealed.len()
	for c.readErr == nil {
		size := recordSize(f.raw.bytes())
		if size == 0 || total > 0 && len(c.in.mem)-c.in.end < size {
			break
		}
		c.touch()
		f.offered = f.raw.bytes()[:size]
		n, err := f.session.Read(c.in.room(&c.loop.buffers, size))
		f.offered = nil
		f.raw.discard(size)
		c.in.end += n
		total += n
		switch {
		case f.sealed.len() > maxSealed:
			c.failTLS(errUnreadReplies)
		case err == nil || errors.Is(err, errDrained):
		case errors.Is(err, io.EOF):
			c.readErr = io.EOF
		default:
			c.failTLS(err)
		}
	}
	if f.sealed.len() > waiting {
		c.sendSealed()
	}
	return total
}

// failTLS ends both directions, after one try to send the alert that says why.
func (c *Conn) failTLS(err error) {
	c.sendSealed()
	c.readErr, c.writeErr, c.broken = err, err, true
	c.dropOutput()
}

// sendSealed reports whether no record is left waiting.
func (c *Conn) sendSealed() bool {
	sealed := &c.tls.sealed
	if sealed.len() > 0 {
		c.write(sealed, nil)
	}
	return sealed.len() == 0 && c.writeErr == nil
}

// sendTLS seals a batch only when the last has gone, so a slow reader holds one at most.
func (c *Conn) sendTLS(p []byte) (taken int) {
	for c.sendSealed() && c.tls.shake == nil && (c.out.len() > 0 || taken < len(p)) {
		if rest := p[taken:]; taken > 0 && len(rest) <= copyLimit {
			c.Queue(rest) // too little for a send of its own, if more follows
			return len(p)
		}
		taken += c.sealNext(p[taken:])
	}
	return taken
}

// sealNext seals a batch: waiting output and then p, and returns how much of p. The last record of the
// former is filled up from p, so that a head costs no record of its own.
func (c *Conn) sealNext(p []byte) (taken int) {
	c.touch()
	if waiting := c.out.len(); waiting < sealBatch && waiting%maxPayload != 0 && len(p) > 0 {
		taken = min(len(p), maxPayload-waiting%maxPayload, sealBatch-waiting)
		c.Queue(p[:taken])
	}
	queued := min(c.out.len(), sealBatch)
	direct := min(len(p)-taken, sealBatch-queued)
	err := c.tls.seal(c.out.bytes()[:queued])
	c.out.discard(queued)
	if err == nil {
		err = c.tls.seal(p[taken : taken+direct])
	}
	if err != nil {
		c.failTLS(err)
	}
	return taken + direct
}

func (f *filter) seal(p []byte) (err error) {
	if len(p) > 0 {
		_, err = f.session.Write(p)
	}
	return err
}

// notifyClose sends close_notify, once, and reports whether it has gone. It would vouch for a stream
// that is not whole if output were waiting.
func (c *Conn) notifyClose() bool {
	if c.tls.shake != nil || c.writeErr != nil || c.Buffered() > 0 {
		return false
	}
	_ = c.tls.session.CloseWrite() // the transport takes everything
	return c.sendSealed()
}

// closeTLS is the filter's part of Close.
func (c *Conn) closeTLS() {
	if !c.broken {
		c.budget = turnBudget // there is no next turn
		c.notifyClose()
	}
	f := c.tls
	f.raw.discard(f.raw.len())
	if f.shake != nil {
		f.shake.cancel()
	}
}
