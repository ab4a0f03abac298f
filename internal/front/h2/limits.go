package h2

import "time"

// docs/http2.md states these bounds.
const (
	maxStreams = 128

	// A request's body is buffered up to its stream's window. That starts as defaultWindow, and
	// grows while the body is taken as fast as it comes, out of an amount that the connection shares.
	maxStreamWindow = 1 << 20
	sharedWindow    = 2 << 20
	// connWindow is given back as DATA arrives, so that no stalled stream can use it up.
	connWindow = 4 << 20

	// maxSkip is how much a stream's window grows once its response is complete and its request is not.
	maxSkip = 256 << 10
	// After a 2xx, a client has no reason to stop sending.
	maxSkipAfterSuccess = 1 << 30

	// quantum is how much one stream sends before the others get a turn.
	quantum = 48 << 10
	// batchSize keeps DATA within the one buffer that a socket borrows.
	batchSize = 62 << 10
	// maxUnsent is how much may wait in the kernel, where nothing can overtake it.
	maxUnsent = 64 << 10
	// maxBacklog is the amount of waiting output at which no more frames are read.
	maxBacklog = 256 << 10

	// rememberedResets is for how many streams that the server has reset it expects frames still in flight.
	rememberedResets = 2 * maxStreams

	// An allowance lets a client send a burst of frames, and then one for each refill.
	burst  = 1000
	refill = 10 * time.Millisecond

	maxSpareStreams = 512
	maxSparePages   = 128
)

// maxBlock bounds a field block, both encoded and decoded. It is well above max_header_size, so
// that a request which is merely too large gets a 431 and leaves the connection standing.
func (s *Server) maxBlock() int { return 2*s.limits.MaxHeaderSize + 64<<10 }

// maxContinuations is enough for the largest block in frames of a quarter of the usual size.
func (s *Server) maxContinuations() int { return s.maxBlock() / (minFrameSize / 4) }

// An allowance limits frames that cost the server work and carry no request or content.
type allowance struct {
	spent int64 // negative when more has been earned
	asOf  time.Duration
}

// spend reports whether n more are allowed.
func (a *allowance) spend(n int, now time.Duration) bool {
	if refills := (now - a.asOf) / refill; refills > 0 {
		a.earn(int64(refills))
		a.asOf += refills * refill
	}
	a.spent += int64(n)
	return a.spent <= burst
}

// earn takes back up to n of what has been spent.
func (a *allowance) earn(n int64) { a.spent -= min(n, max(a.spent, 0)) }

// expect allows n more, however many that makes.
func (a *allowance) expect(n int) { a.spent -= int64(n) }

func (c *conn) charge(a *allowance, n int, excess *fault) *fault {
	if a.spend(n, c.server.loop.Now()) {
		return nil
	}
	return excess
}
