package flow

import (
	"errors"
	"io"

	"larder/internal/msg"
)

// maxGathered is the longest request body that conditions and keys can read. A longer one is passed on uncached.
const maxGathered = 64 << 10

var goOn = Head{Status: 100, Lines: []byte("HTTP/1.1 100 Continue\r\n")}

// mustGather reports whether the request has a body that can be read and has not been. The flow then goes on at next.
func (x *Exchange) mustGather(next step) bool {
	if x.request.Length == 0 || x.request.Length > maxGathered || x.gatherFor != receiving {
		return false
	}
	x.gatherFor = next
	x.inviteBody()
	return true
}

// inviteBody answers Expect for a body that the proxy reads itself.
func (x *Exchange) inviteBody() {
	if x.request.Continue {
		x.client.WriteInterim(&goOn)
		x.request.Continue = false
	}
}

// gather reads the request's body, or a little more than the limit.
func (x *Exchange) gather() step {
	limit := maxGathered
	if x.gatherFor == managing {
		limit = maxManagerBody
	}
	for len(x.gathered) <= limit {
		p, err := x.client.ReadBody()
		switch {
		case errors.Is(err, io.EOF):
			x.request.Length, x.env.Body = int64(len(x.gathered)), x.gathered
			return x.gatherFor
		case err != nil:
			return x.reply(msg.Failure(err))
		case len(p) == 0:
			return waiting
		}
		x.gathered = append(x.gathered, p...)
		x.client.DiscardBody(len(p))
	}
	return x.gatherFor
}
