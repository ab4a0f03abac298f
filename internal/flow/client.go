package flow

import (
	"errors"
	"io"
	"time"

	"larder/netpoll"
)

// A Client is a protocol's side of one exchange: where the request's body comes from, and where the
// response goes. No method waits. When one cannot go on, the exchange's task runs again once it can.
type Client interface {
	// ReadBody, DiscardBody and Trailer are the request's msg.Body.
	ReadBody() ([]byte, error)
	DiscardBody(n int)
	Trailer() []byte

	// WriteInterim sends a 1xx response, of which only Status and Lines are set.
	WriteInterim(h *Head)
	// WriteHead starts the response. It copies what it keeps, and may append to h.More.
	WriteHead(h *Head)
	// WriteBody takes what it can of p. What it leaves is offered again.
	WriteBody(p []byte) int
	// EndBody completes the response, with or without a body.
	EndBody(trailer []byte)
	// Cut ends a response whose head has gone, so that the client can tell that it is incomplete.
	Cut()
}

// A Switcher is a Client whose connection can change protocols.
type Switcher interface {
	// Switch sends a 101 in place of a response, and then relays bytes between the client and origin
	// until either ends or neither has sent any for idle. It calls release once, when that is over.
	Switch(h *Head, origin *netpoll.Conn, release func(), idle time.Duration)
}

// A Head is the head of a response, without the fields that belong to a connection or to framing.
// It is in the form of HTTP/1.1, in which heads are stored, so that a hit sends it as it is.
type Head struct {
	Status int
	// Lines is the status line and fields. More is further fields, which differ from one response to the next.
	Lines, More []byte
	// Length is the size of the body, or negative if it is not known or not to be stated.
	Length int64
	// NoBody says that none follows, whatever Length is.
	NoBody bool
}

// requestBody is the request's body as a msg.Body.
type requestBody struct {
	Client
	ended bool
}

func (u *requestBody) Peek() ([]byte, error) {
	p, err := u.ReadBody()
	u.ended = errors.Is(err, io.EOF)
	return p, err
}

func (u *requestBody) Discard(n int) { u.DiscardBody(n) }
