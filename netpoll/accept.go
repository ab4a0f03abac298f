package netpoll

import (
	"net/netip"
	"time"

	"golang.org/x/sys/unix"

	"larder/internal/base/throttle"
)

const (
	// acceptBatch is how many connections are accepted in one turn.
	acceptBatch = 64
	// acceptPause is the wait after a failure that shedding does not cure.
	acceptPause = 50 * time.Millisecond
	// acceptLogGap is the least time between two log lines about failing accepts.
	acceptLogGap = 10 * time.Second
)

// An acceptor takes connections from one listener, on the first of its loops. A socket for each
// loop (SO_REUSEPORT) would spread them by hash and so unevenly, and does not exist for Unix sockets.
type acceptor struct {
	listener *Listener
	loops    []*Loop
	accept   func(*Conn)

	socket   *Conn
	task     *Task
	spare    int // a descriptor to give up when there is none left
	paused   bool
	next     int
	warnings throttle.Throttle // by the loops' clocks, which start together
}

func (a *acceptor) start() {
	l := a.loops[0]
	socket, err := l.adopt(a.listener.fd)
	if err != nil {
		l.log.Error("cannot accept connections", "address", a.listener.addr, "error", err)
		return
	}
	a.socket, a.task = socket, l.NewTask(a)
	socket.Bind(a.task)
	a.reserve()
}

func (a *acceptor) setPaused(paused bool) {
	if a.paused = paused; !paused && a.task != nil {
		a.task.Wake() // the edges of those that came meanwhile have passed
	}
}

func (a *acceptor) stop(takeWaiting bool) {
	if a.socket == nil {
		return
	}
	for i := 0; takeWaiting && i < backlog && a.acceptOne(); i++ {
		continue
	}
	// Closing leaves a socket in the epoll set for as long as another process has it.
	_ = a.loops[0].poller.Delete(a.listener.fd)
	a.socket.Close()
	a.task.Close()
	_ = unix.Close(a.spare)
}

func (a *acceptor) Run() {
	for range acceptBatch {
		if a.paused || !a.acceptOne() {
			return
		}
	}
	a.task.Wake()
}

// Abort keeps the listener open: the panic came from one connection.
func (a *acceptor) Abort() { a.task.Wake() }

// acceptOne reports whether there may be more to accept.
func (a *acceptor) acceptOne() bool {
	if a.spare < 0 {
		a.reserve()
	}
	fd, remote, err := acceptSocket(a.listener.fd)
	switch err {
	case 0:
		a.handOver(fd, remote)
		return true
	case unix.EAGAIN:
		return false
	case unix.EINTR, unix.ECONNABORTED, unix.EPROTO, unix.ENETDOWN, unix.ENETUNREACH, unix.EHOSTDOWN, unix.EHOSTUNREACH,
		unix.ENONET, unix.ENOPROTOOPT, unix.EOPNOTSUPP:
		return true // accept(2): the fault is that of one connection, which has left the queue
	}
	l := a.loops[0]
	a.complain(l, "raise the open-file limit", err)
	if (err == unix.EMFILE || err == unix.ENFILE) && a.shed() {
		return true
	}
	a.task.WakeAt(l.Now() + acceptPause)
	return false
}

// complain is called on l.
func (a *acceptor) complain(l *Loop, remedy string, err error) {
	if a.warnings.Due(l.Now(), acceptLogGap) {
		l.log.Warn("refusing connections; "+remedy, "address", a.listener.addr, "error", err)
	}
}

// shed closes one waiting connection, so that its client does not hang in the backlog.
func (a *acceptor) shed() bool {
	if a.spare < 0 {
		return false
	}
	_ = unix.Close(a.spare)
	defer a.reserve()
	fd, _, err := unix.Accept4(a.listener.fd, unix.SOCK_CLOEXEC)
	if err == nil {
		closeSocket(fd)
	}
	return err == nil
}

func (a *acceptor) reserve() {
	var err error
	if a.spare, err = unix.Eventfd(0, unix.EFD_CLOEXEC); err != nil {
		a.spare = -1
	}
}

func (a *acceptor) handOver(fd int, remote netip.AddrPort) {
	l := a.leastBusy()
	l.accepted.Add(1)
	if l == a.loops[0] {
		a.open(l, fd, remote)
	} else if !l.Post(func() { a.open(l, fd, remote) }) {
		closeSocket(fd)
	}
}

func (a *acceptor) leastBusy() *Loop {
	a.next = (a.next + 1) % len(a.loops)
	best := a.loops[a.next]
	for _, l := range a.loops {
		if l.accepted.Load() < best.accepted.Load() {
			best = l
		}
	}
	return best
}

func (a *acceptor) open(l *Loop, fd int, remote netip.AddrPort) {
	c, err := l.adopt(fd)
	if err != nil {
		l.accepted.Add(-1)
		a.complain(l, "free some memory, or raise fs.epoll.max_user_watches", err)
		return
	}
	c.remote, c.inbound, c.writable = remote, true, true
	defer func() {
		if c.task == nil {
			c.Close()
		}
	}()
	a.accept(c)
}
