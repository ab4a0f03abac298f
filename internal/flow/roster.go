package flow

import (
	"time"

	"larder/netpoll"
)

// A Roster lists the connections that one protocol serves on one loop, and tells them when to
// leave. How a connection leaves without losing a request is up to its protocol.
type Roster struct {
	loop     *netpoll.Loop
	members  map[*Peer]member
	draining bool
	reviewed time.Duration
}

type member struct {
	task *netpoll.Task
	conn netpoll.Handler
}

// NewRoster returns an empty roster, which is used only on loop.
func NewRoster(loop *netpoll.Loop) Roster { return Roster{loop: loop, members: map[*Peer]member{}} }

// Enlist adds the connection to a peer, and returns its task, which is due to run.
func (r *Roster) Enlist(conn netpoll.Handler, socket *netpoll.Conn, peer *Peer) *netpoll.Task {
	task := r.loop.NewTask(conn)
	socket.Bind(task)
	r.members[peer] = member{task, conn}
	r.loop.Wake(task)
	return task
}

// Strike removes the connection to a peer.
func (r *Roster) Strike(peer *Peer) { delete(r.members, peer) }

// Draining reports whether the connection to a peer is to end as soon as that loses nothing.
func (r *Roster) Draining(peer *Peer) bool { return r.draining || peer.unwelcome() }

// Drain tells every connection to leave, and every later one.
func (r *Roster) Drain() {
	r.draining = true
	r.Review()
}

// Review is Drain for the connections whose door has been shut.
func (r *Roster) Review() {
	r.reviewed = r.loop.Now()
	for peer, m := range r.members {
		if r.Draining(peer) {
			r.loop.Wake(m.task)
		}
	}
}

// Reviewed returns when connections were last told to leave, by the loop's clock.
func (r *Roster) Reviewed() time.Duration { return r.reviewed }

// Open returns the number of connections.
func (r *Roster) Open() int { return len(r.members) }

// Abort cuts every connection.
func (r *Roster) Abort() {
	for _, m := range r.members {
		m.conn.Abort()
	}
}
