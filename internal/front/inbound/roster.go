package inbound

import (
	"larder/netpoll"
)

// A Roster lists the connections that one protocol serves on one loop, and tells them when to
// leave. How a connection leaves without losing a request is up to its protocol.
type Roster struct {
	loop     *netpoll.Loop
	members  map[*Peer]member
	draining bool
}

type member struct {
	task *netpoll.Task
	conn netpoll.Handler
}

// NewRoster returns an empty roster, which is used only on loop.
func NewRoster(loop *netpoll.Loop) Roster { return Roster{loop: loop, members: map[*Peer]member{}} }

// Add adds the connection to a peer, and returns its task, which is due to run.
func (r *Roster) Add(conn netpoll.Handler, socket *netpoll.Conn, peer *Peer) *netpoll.Task {
	task := r.loop.NewTask(conn)
	socket.Bind(task)
	r.members[peer] = member{task, conn}
	r.loop.Wake(task)
	return task
}

// Remove ends the connection to a peer, and gives its place to another.
func (r *Roster) Remove(peer *Peer) {
	delete(r.members, peer)
	peer.dismiss()
}

// Has reports whether the connection to a peer has not been removed.
func (r *Roster) Has(peer *Peer) bool {
	_, listed := r.members[peer]
	return listed
}

// Draining reports whether the connection to a peer is to end as soon as that loses nothing.
func (r *Roster) Draining(peer *Peer) bool {
	return r.draining || peer.listener != nil && peer.listener.retired.Load()
}

// Drain tells every connection to leave, and every later one.
func (r *Roster) Drain() {
	r.draining = true
	r.Review()
}

// Review is Drain for the connections whose listener has been retired.
func (r *Roster) Review() {
	for peer, m := range r.members {
		if r.Draining(peer) {
			r.loop.Wake(m.task)
		}
	}
}

// Open returns the number of connections.
func (r *Roster) Open() int { return len(r.members) }

// Abort cuts every connection.
func (r *Roster) Abort() {
	for _, m := range r.members {
		m.conn.Abort()
	}
}
