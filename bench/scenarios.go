package main

import (
	"context"
	"fmt"
	"strconv"
	"time"
)

// A scenario is a load, the configuration it meets, and Larder's targets under it.
type scenario struct {
	name        string
	size        int // of the body on the wire
	connections int
	traffic     traffic
	pipeline    int      // requests in each write; 0 for one
	headers     []string // sent with each request, after Host
	keys        int      // how many objects there are, if many
	diskMiB     int      // the limit of the cache on disk; 0 for a cache in memory
	titles      int      // how many videos there are

	variants  int  // how many the object has, if it varies
	reconnect bool // each request asks for its connection to be closed
	twoLoops  bool // Larder has a second loop, and the load's core as well as its own

	noUring  bool // the server is denied io_uring
	diskOnly bool // Larder keeps no body in memory

	otherRoutes  int  // routes for other hosts, each with an upstream and a rule
	skippedRules int  // rules that Larder tries before the one that applies
	gzip         bool // the origin serves text that Larder compresses to about size
	accessLog    bool // Larder writes one to a file, in the combined format

	tcp     bool // bytes are relayed, not parsed
	tls     bool
	streams int // requests at once on each connection, over HTTP/2; 0 for HTTP/1.1

	// A scenario with a baseline is Larder's alone, and takes turns with the baseline scenario.
	baseline *scenario

	// A study is Larder's alone, and returns a table of its own making.
	study func(context.Context, *rig, scenario) (string, error)
	title string // of that table

	withFloor   bool // the floor takes part
	brief       bool // its rounds have half the usual length
	latency     bool // it has a row in the table of throughput and latency
	latencyOnly bool // and none in that of CPU

	// The targets. CPU time is per request, or per MiB of ranges.
	peerRatio     atLeast // the cheapest peer's CPU over ours
	baselineRatio atMost  // our CPU over ours in the baseline
	rateRatio     atLeast // our requests a second over the fastest peer's
}

type traffic int

const (
	oneKey        traffic = iota // hits on one URL
	zipfKeys                     // hits on many URLs
	newKeys                      // misses that store, in a full cache
	uncached                     // one URL that the rules do not cache
	viewing                      // ranges from a library that is larger than the cache
	diskRanges                   // ranges from a library that is all on disk
	restarted                    // many objects on disk, fetched again after a restart
	hoarded                      // very many objects in memory
	valueReads                   // GET of one value; a peer serves a hit instead
	valueWrites                  // POST of one value; likewise
	durableWrites                // writes that are answered after fsync
	purged                       // many tagged objects in memory, purged
	purgedOnDisk                 // the same on disk
	pooledPages                  // one page from memcached, with caching off
	handshakes                   // a new TLS connection for each hit
	crowded                      // hits on one URL, over very many connections
	counted                      // hits on one URL, whose allocations are counted
	grown                        // jobs of two sizes
	clustered                    // three nodes with Redis, and then memcached
)

const crowdSize = 10_000

var smallHit = scenario{name: "hit-1k", size: 1 << 10, connections: 256, peerRatio: 2, latency: true, withFloor: true}

var scenarios = []scenario{
	smallHit,
	{name: "no-uring", size: 1 << 10, connections: 256, noUring: true, peerRatio: 1.5},
	{name: "hit-c1", size: 1 << 10, connections: 1, latencyOnly: true},
	{name: "hit-c16", size: 1 << 10, connections: 16, latencyOnly: true},
	{name: "hit-16k", size: 16 << 10, connections: 256, peerRatio: 1.8, withFloor: true},
	{name: "hit-1m", size: 1 << 20, connections: 16, peerRatio: 1.15, withFloor: true},
	{name: "disk-1m", size: 1 << 20, connections: 16, diskOnly: true, peerRatio: 1},
	// wrk times whole batches but corrects as if they were single requests, so percentiles are rough or missing.
	{name: "pipelined", size: 12, connections: 64, pipeline: 16, peerRatio: 14, withFloor: true},
	{name: "crowd", size: 1 << 10, connections: crowdSize, traffic: crowded, brief: true},
	{name: "reconnect", size: 1 << 10, connections: 64, reconnect: true, peerRatio: 1.3, brief: true},
	// The second core is also wrk's, so this shows what sharing a hot object costs, and not how Larder scales.
	{name: "two-loops", size: 1 << 10, connections: 256, twoLoops: true, baseline: &smallHit, brief: true},
	{name: "allocations", size: 1 << 10, traffic: counted},
	{name: "tls-hit", size: 1 << 10, connections: 64, tls: true, peerRatio: 2.5},
	{name: "h2-hit", size: 1 << 10, connections: 16, tls: true, streams: 32, peerRatio: 3.5},
	// The client works harder than the server, and so limits the rate. A request is a whole connection.
	{name: "handshake", size: 12, connections: 16, tls: true, traffic: handshakes, peerRatio: 1.25, brief: true},
	{name: "uncached", size: 1 << 10, connections: 64, traffic: uncached, peerRatio: 1.5},
	{name: "uncached-c1", size: 1 << 10, connections: 1, traffic: uncached, latencyOnly: true},
	{name: "uncached-c16", size: 1 << 10, connections: 16, traffic: uncached, latencyOnly: true, rateRatio: 1},
	{name: "uncached-c256", size: 1 << 10, connections: 256, traffic: uncached, latencyOnly: true},
	// HAProxy's option splice-auto makes these no cheaper on loopback.
	{name: "tcp-1k", size: 1 << 10, connections: 64, traffic: uncached, tcp: true, peerRatio: 1, brief: true},
	{name: "tcp-1m", size: 1 << 20, connections: 16, traffic: uncached, tcp: true, peerRatio: 1, brief: true},
	{name: "memcached", size: 1 << 10, connections: 64, traffic: pooledPages, peerRatio: 1.25, brief: true},
	// nginx's and Traffic Server's misses write files, and so depend on the file system.
	{name: "miss", size: 1 << 10, connections: 64, traffic: newKeys, peerRatio: 1.25, brief: true},
	{
		name: "zipf", size: 1 << 10, connections: 256, traffic: zipfKeys, headers: browserHeaders, skippedRules: 18,
		baseline: &smallHit, baselineRatio: 1.25,
	},
	{
		name: "gzip", size: 1 << 10, connections: 256, gzip: true, headers: []string{"Accept-Encoding: gzip"},
		baseline: &smallHit, baselineRatio: 1.05,
	},
	{name: "logged", size: 1 << 10, connections: 256, accessLog: true, baseline: &smallHit, baselineRatio: 1.15, brief: true},
	{name: "viewer", connections: 16, traffic: viewing, peerRatio: 1.1},
	{name: "disk-range", connections: 16, traffic: diskRanges, diskOnly: true, peerRatio: 1},
	{name: "restart", size: 12, traffic: restarted},
	{name: "objects", size: 12, traffic: hoarded},
	{name: "kv-get", size: 1 << 10, connections: 256, traffic: valueReads, peerRatio: 1.5, brief: true},
	{name: "kv-post", size: 1 << 10, connections: 256, traffic: valueWrites, peerRatio: 1.5, brief: true},
	{name: "durable-1", size: 1 << 10, connections: 1, traffic: durableWrites, rateRatio: 1, brief: true},
	{name: "durable-64", size: 1 << 10, connections: 64, traffic: durableWrites, rateRatio: 1, brief: true},
	{name: "purge", size: 12, traffic: purged},
	{name: "purge-disk", size: 12, traffic: purgedOnDisk},
	{name: "hit-ratio", study: studyHitRatio, title: "Hit ratio"},
	{name: "growth", traffic: grown, study: studyGrowth, title: "Growth"},
	{name: "cluster", size: 1 << 10, traffic: clustered},
}

var browserHeaders = []string{
	"Connection: keep-alive",
	`Sec-Ch-Ua: "Chromium";v="130", "Not?A_Brand";v="99"`,
	"Sec-Ch-Ua-Mobile: ?0",
	`Sec-Ch-Ua-Platform: "Linux"`,
	"User-Agent: Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/130.0.0.0 Safari/537.36",
	"Accept: text/html,application/xhtml+xml,application/xml;q=0.9,image/avif,image/webp,*/*;q=0.8",
	"Sec-Fetch-Site: same-origin",
	"Sec-Fetch-Mode: navigate",
	"Sec-Fetch-Dest: document",
	"Referer: https://www.example.com/catalogue/kitchen?page=2",
	"Accept-Encoding: gzip, deflate, br, zstd",
	"Accept-Language: en-GB,en;q=0.9",
	"Cookie: theme=dark; consent=essential; visitor=5f0c1e7ab3d94c2e8a6b7d1f0e9c3a24",
}

// evictingCacheMiB is small, so that filling the cache before a run of misses is quick.
const evictingCacheMiB = 32

func (s scenario) String() string { return s.name }

// scaled fills in the sizes that follow from -keys and -disk.
func (s scenario) scaled(keys, diskMiB int) scenario {
	if s.diskOnly {
		s.diskMiB = diskMiB
	}
	switch s.traffic {
	case zipfKeys, purged, grown:
		s.keys = keys
	case durableWrites:
		s.diskMiB = diskMiB
	case restarted, purgedOnDisk:
		s.keys, s.diskMiB = keys, 64+keys>>10 // a KiB for each
	case hoarded:
		s.keys = 2 * keys
	case viewing:
		s.diskMiB, s.titles = diskMiB, 6*diskMiB/titleMiB
	case diskRanges:
		s.titles = diskMiB / 2 / titleMiB
	}
	return s
}

// ranged scenarios ask for ranges of videos, and count their cost by the MiB.
func (s scenario) ranged() bool { return s.traffic == viewing || s.traffic == diskRanges }

// keyValue scenarios have a key-value route in place of a cache.
func (s scenario) keyValue() bool {
	return s.traffic == valueReads || s.traffic == valueWrites || s.traffic == durableWrites
}

func (s scenario) purging() bool { return s.traffic == purged || s.traffic == purgedOnDisk }

// facing returns the load that a server meets. A cache has no values, and serves hits of their size.
func (s scenario) facing(srv server) scenario {
	if srv.role == peer && !srv.redis && s.keyValue() {
		s.traffic = oneKey
	}
	return s
}

// timed scenarios have rounds. The others are run once, for their gauges.
func (s scenario) timed() bool {
	return s.traffic != restarted && s.traffic != hoarded && s.traffic != counted && s.traffic != clustered && !s.purging() && s.study == nil
}

// roundLength is longer for viewers, whose requests are few and differ widely, and for wrk over TLS, where
// the many handshakes at a round's start must not count for much.
func (s scenario) roundLength(usual time.Duration) time.Duration {
	switch {
	case s.traffic == viewing:
		return 3 * usual
	case s.brief || s.latencyOnly:
		return usual / 2
	case s.tls && s.traffic == oneKey && s.streams == 0:
		return 2 * usual
	default:
		return usual
	}
}

func (s scenario) admits(srv server) bool {
	switch srv.role {
	case peer:
		if s.traffic == pooledPages {
			return srv.pages
		}
		if s.tls {
			return srv.tls
		}
		if s.tcp {
			return srv.relays
		}
		if srv.redis || s.traffic == durableWrites {
			return srv.redis && s.traffic == durableWrites
		}
		return s.baseline == nil && s.timed() && (srv.slices || s.diskMiB == 0 && !s.keyValue())
	case floor:
		return s.withFloor
	default:
		return true
	}
}

func (s scenario) allHits() bool {
	return s.traffic == oneKey || s.traffic == zipfKeys || s.traffic == diskRanges || s.traffic == pooledPages || s.keyValue()
}

func (s scenario) depth() int { return max(s.pipeline, 1) }

// path names the scenario's file on the origin.
func (s scenario) path() string {
	if s.traffic == uncached {
		return fmt.Sprintf("/account/%d.bin", s.size) // which no server's rules let it cache
	}
	if s.gzip {
		return fmt.Sprintf("/%d.txt", s.size)
	}
	if s.variants > 0 {
		return fmt.Sprintf("/%d.varied", s.size)
	}
	if s.purging() {
		return fmt.Sprintf("/%d.tagged", s.size)
	}
	return fmt.Sprintf("/%d.bin", s.size)
}

// target is the request target for a key, as scripts/load.lua writes it.
func (s scenario) target(key int) string {
	if s.keys > 0 || s.traffic == newKeys {
		return s.path() + "?key=" + strconv.Itoa(key)
	}
	return s.path()
}

// keysToFill says how many keys, counted from 1, are fetched before measuring.
func (s scenario) keysToFill() int {
	switch s.traffic {
	case zipfKeys, restarted, hoarded, purged, purgedOnDisk:
		return s.keys
	case newKeys:
		return evictingCacheMiB << 20 / s.size
	default:
		return 1
	}
}

func (s scenario) memoryMiB() int {
	if s.size >= mib {
		return 64
	}
	switch s.traffic {
	case newKeys:
		return evictingCacheMiB
	case crowded:
		return 16 // HAProxy touches all of its cache as it starts
	case viewing, diskRanges:
		return 64
	case restarted, purgedOnDisk:
		const indexed = 128 // the disk's index may take half of the zone
		return 16 + s.keys*indexed>>20
	case hoarded:
		const stored = 480 // a little more than an object takes, so that a sixth more objects overflow the zone
		return 16 + s.keys*stored>>20
	default:
		const headAndOverhead = 1 << 10
		return 256 + s.keysToFill()*(s.size+headAndOverhead)>>20
	}
}
