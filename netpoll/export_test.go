package netpoll

// DropRing makes a batching loop do as it does where io_uring is forbidden. It is called on the loop.
func (l *Loop) DropRing() {
	l.batch.ring.close()
	l.batch.ring = nil
}

// MaxBulky is how many large outputs a batch holds.
const MaxBulky = maxBulky
