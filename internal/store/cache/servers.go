package cache

import "hash/maphash"

// serverCount is the size of the table that says which server a body came from, since two servers may
// have other validators for one file. It forgets on collision and at a restart, which costs a request.
const serverCount = 1 << 15

// Server returns the server that NoteServer was told of for the body of o, or 0.
func (c *Cache) Server(o *Object) uint32 {
	hash := maphash.Comparable(c.seed, o.body)
	if word := c.servers[hash%serverCount].Load(); word>>32 == hash>>32 {
		return uint32(word)
	}
	return 0
}

// NoteServer remembers which server has the version that a fill is storing.
func (f *Fill) NoteServer(server uint32) {
	hash := maphash.Comparable(f.cache.seed, f.object.body)
	f.cache.servers[hash%serverCount].Store(hash>>32<<32 | uint64(server))
}
