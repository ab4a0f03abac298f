package memcached

import "bytes"

// maxCopied is the largest value that is copied out whole, which frees its link for the next reply
// however slow its client is. With maxLine it bounds a link's input.
const maxCopied = 64 << 10

// read hands out the replies that have arrived, and reports whether the link is still in shared use.
func (l *link) read() bool {
	for {
		n, err := l.Fill()
		if err != nil {
			l.lost(err)
			return false
		}
		if n == 0 {
			return true
		}
		if !l.deliver() {
			return false
		}
	}
}

// deliver takes every whole reply from the input.
func (l *link) deliver() bool {
	for in := l.Input(); len(in) > 0; in = l.Input() {
		r, n, err := l.nextReply(in)
		end := n + int(r.Size)
		switch {
		case err != nil && l.waiting > l.unsent && bytes.HasPrefix(in, []byte(serverError)):
			l.declined(err)
			return false
		case err != nil:
			l.fail(errMalformed, err)
			return false
		case n == 0:
			return true
		case r.Key == nil:
			l.answer(r, nil)
			l.Discard(n)
		case r.Size > maxCopied && needsSample(r.Flags) && len(in) < n+sampleSize:
			return true
		case r.Size > maxCopied:
			l.Discard(n)
			l.handOver(r)
			return false
		case len(in) < end+len(valueEnd):
			return true
		case !endsValue(in[end:]):
			l.fail(errMalformed, errNoEnd)
			return false
		default:
			l.answer(r, in[n:end])
			l.Discard(end + len(valueEnd))
		}
	}
	return true
}

// nextReply is ParseReply, and checks that the reply is the one that is due.
func (l *link) nextReply(in []byte) (Reply, int, error) {
	if l.waiting == l.unsent {
		return Reply{}, 0, errUnasked
	}
	r, n, err := ParseReply(in)
	if g := l.queue[l.first].get; g != nil && r.Key != nil && !bytes.Equal(r.Key, g.key()) {
		err = errOtherKey
	}
	return r, n, err
}

func (l *link) replied() {
	l.proven, l.idleSince = true, l.pool.loop.Now()
	l.pool.group.servers[l.server].answered()
}

func (l *link) answer(r Reply, value []byte) {
	l.replied()
	switch g := l.pop(); {
	case g == nil:
	case g.judge(r, value):
		g.copied = l.pool.copyOf(value)
		g.find()
	default:
		g.finish(nil)
	}
}

// handOver leaves the link to the reader of the large value that comes next on it. The gets behind
// that value would wait for its client, so they are sent again elsewhere.
func (l *link) handOver(r Reply) {
	p, g := l.pool, l.pop()
	p.withdraw(l)
	p.servers[l.server].spreadUntil = p.loop.Now() + spreadTime
	l.replied()
	l.spoilt = l.waiting > l.unsent
	for l.waiting > 0 {
		if behind := l.pop(); behind != nil {
			p.send(behind)
		}
	}
	switch {
	case g == nil:
	case !g.judge(r, l.Input()):
		g.finish(nil)
	case p.lend(l, g):
		g.find()
		return
	default:
		g.finish(errBusy)
	}
	l.close()
}
