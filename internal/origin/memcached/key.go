package memcached

import (
	"fmt"

	"larder/balancer"
	"larder/internal/config"
	"larder/internal/rules/acl"
)

// maxKey is the longest key that memcached takes, with its namespace.
const maxKey = 250

// AppendKey appends the key of a request's page, escaped and without the namespace: the route's
// memcached_key, or else the normalised path and the query as sent.
func AppendKey(dst []byte, route *config.Route, env *acl.Env) []byte {
	start := len(dst)
	if route.MemcachedKey != nil {
		return escapeFrom(route.MemcachedKey.Append(dst, env), start)
	}
	dst = append(dst, env.Path()...)
	if query := env.Request.Query; len(query) > 0 {
		dst = append(append(dst, '?'), query...)
	}
	return escapeFrom(dst, start)
}

// escapeFrom rewrites, in b[start:], control characters, spaces and '%' as %xx in lower case, as nginx does.
func escapeFrom(b []byte, start int) []byte {
	const hex = "0123456789abcdef"
	end := len(b)
	for start < end && !needsEscape(b[start]) {
		start++
	}
	for _, c := range b[start:end] {
		if needsEscape(c) {
			b = append(b, '%', hex[c>>4], hex[c&15])
		} else {
			b = append(b, c)
		}
	}
	return append(b[:start], b[end:]...)
}

func needsEscape(c byte) bool { return c <= ' ' || c == '%' }

// validKey reports whether key is one word of the protocol, which can neither end a command nor add to it.
func validKey(key []byte) bool {
	for _, c := range key {
		if c <= ' ' {
			return false
		}
	}
	return len(key) > 0 && len(key) <= maxKey
}

type placement struct {
	*balancer.Placement
	unhashed int // how many bytes at the start of a key play no part
}

func newPlacement(cfg *config.Memcached) placement {
	shards := make([]balancer.Shard, len(cfg.Servers))
	for i, s := range cfg.Servers {
		shards[i] = balancer.Shard{Address: s.Address.String(), Weight: s.Weight / cfg.WeightScale}
	}
	p := placement{Placement: balancer.NewPlacement(shards, cfg.KetamaPoints)}
	if !cfg.HashNamespace {
		p.unhashed = len(cfg.Namespace)
	}
	return p
}

// locate takes a key with its namespace. The configuration ensures that it has a server.
func (p placement) locate(key []byte) int { return p.Locate(key[p.unhashed:]) }

// Locate returns the server that holds key, which is written as a memcached client is given it:
// escaped already, and without the namespace. It contacts nothing.
func Locate(cfg *config.Memcached, key string) (config.MemcachedServer, error) {
	whole := []byte(cfg.Namespace + key)
	switch {
	case key == "" || len(whole) > maxKey:
		return config.MemcachedServer{}, fmt.Errorf("the key has %d bytes, and those of this pool have 1 to %d", len(key), maxKey-len(cfg.Namespace))
	case !validKey(whole):
		return config.MemcachedServer{}, fmt.Errorf("a key holds no space or control character; escaped, this one is %s", escapeFrom([]byte(key), 0))
	}
	return cfg.Servers[newPlacement(cfg).locate(whole)], nil
}
