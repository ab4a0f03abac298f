package load

import (
	"fmt"
	"math"
	"strings"
	"time"

	"larder/internal/config"
)

const (
	maxKetamaPoints = 10_000
	maxRingPoints   = 1 << 20 // of all the servers of a pool
	maxNamespace    = 200     // of the 250 bytes that memcached allows a key
	minWeight       = 0.001
	maxWeight       = 1_000_000
)

func (l *loader) readMemcached(name string, t *table) {
	defer t.done()
	pool := &config.Memcached{Index: len(l.Memcached), Name: name}
	mistakes := len(t.source.errors)
	servers := t.require("servers", `["127.0.0.1:11211"]`)
	for _, server := range servers.filledList() {
		pool.Servers = append(pool.Servers, readMemcachedServer(server))
	}
	pool.KetamaPoints = t.get("ketama_points").integer(0, 0, maxKetamaPoints)
	pool.WeightScale = t.get("weight_scale").fraction(1, minWeight, maxWeight)
	// A default that stands in for a wrong number would be blamed for what follows from it.
	if len(t.source.errors) == mistakes {
		checkPlacement(servers, pool)
	}
	pool.Namespace, _ = parsed(t.get("namespace"), withEnv(parseNamespace))
	pool.HashNamespace = t.get("hash_namespace").toggle(false)
	pool.ConnectTimeout = t.get("connect_timeout").positiveDuration(time.Second, "")
	pool.Timeout = t.get("timeout").positiveDuration(time.Second, "")
	l.pools.declare(t.value, name, pool)
	l.Memcached = append(l.Memcached, pool)
}

// readMemcachedServer lets an address recur, since the list must be the writers' own, whatever is in it.
func readMemcachedServer(v value) config.MemcachedServer {
	server := config.MemcachedServer{Weight: 1, MaxFails: defaultMaxFails, FailTimeout: defaultFailTimeout}
	address := v
	if _, isTable := v.raw.(map[string]any); isTable {
		t := v.table()
		address = t.require("address", `"127.0.0.1:11211"`)
		server.Weight = t.get("weight").fraction(1, minWeight, maxWeight)
		server.Down = t.get("down").toggle(false)
		server.MaxFails, server.FailTimeout = readFailLimits(t)
		t.done()
	}
	server.Dial, _ = measure(address, "an address in quotes", withEnv(func(text string) (config.Address, error) {
		server.Address.Addr = strings.TrimPrefix(text, "unix:")
		return parseMemcachedAddress(text, v.source.dir)
	}))
	server.Address.Network = server.Dial.Network
	return server
}

// parseMemcachedAddress is ParseOrigin without URLs. It leaves those with a password to ParseOrigin, which does not quote them.
func parseMemcachedAddress(text, dir string) (config.Address, error) {
	if !strings.HasPrefix(text, "unix:") && strings.Contains(text, "/") && !strings.Contains(text, "@") {
		return config.Address{}, fmt.Errorf(`%q is not a memcached address; write "host:port", or "unix:PATH" for a socket`, text)
	}
	return ParseOrigin(text, dir)
}

// checkPlacement refuses weights that leave keys nowhere to go, or make a ring of unbounded size.
func checkPlacement(servers value, pool *config.Memcached) {
	var weights, points float64
	for i, item := range servers.list() {
		weight := pool.Servers[i].Weight / pool.WeightScale
		share := math.Round(float64(pool.KetamaPoints) * weight)
		if pool.KetamaPoints > 0 && share == 0 {
			item.fail("gets no point on the ring, and so no key; raise its weight or ketama_points, or lower weight_scale")
		}
		weights, points = weights+weight, points+share
	}
	if points > maxRingPoints {
		servers.fail("have %.0f points on the ring, and the limit is %d; lower the weights or ketama_points", points, maxRingPoints)
	}
	if pool.KetamaPoints == 0 && math.Round(weights) == 0 {
		servers.fail("have weights that add up to %g after scaling, which rounds to 0; raise them, or lower weight_scale", weights)
	}
}

// parseNamespace keeps out what would end a key or a command, since the namespace goes on the wire unescaped.
func parseNamespace(text string) (string, error) {
	if len(text) > maxNamespace || !isVisible(text) {
		return "", fmt.Errorf("must be up to %d bytes of printable ASCII, without spaces", maxNamespace)
	}
	return text, nil
}
