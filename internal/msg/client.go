package msg

import (
	"time"

	"larder/netpoll"
)

// A Client is a protocol's side of one exchange: where the request's body comes from, and where the
// response goes. No method waits. When one cannot go on, the exchange's task runs again once it can.
type Client interface {
	// Body is the request's.
	Body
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

// A FileWriter is a Client that may be able to take a body from files, without a copy.
type FileWriter interface {
	// TakesFiles reports whether WriteFile is of use on this connection.
	TakesFiles() bool
	// WriteFile is WriteBody for some of a body whose length the head gives, as [netpoll.Conn.SendFile] takes it.
	WriteFile(fd int, offset int64, size int) (int, error)
}

// A Switcher is a Client whose connection can change protocols.
type Switcher interface {
	// Switch sends a 101 in place of a response, and then relays bytes between the client and origin
	// until either ends or neither has sent any for idle. It calls release once, when that is over.
	Switch(h *Head, origin *netpoll.Conn, release func(), idle time.Duration)
}
