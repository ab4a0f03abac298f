package load

import (
	"time"

	"larder/internal/config"
)

func readServer(t *table) config.Server {
	defer t.done()
	return config.Server{
		Loops:           t.get("loops").integer(0, 0, 1024),
		MaxConnections:  t.get("max_connections").integer(0, 0, 100_000_000),
		MaxHeaderSize:   int(t.get("max_header_size").size(64*kib, 1*kib, 1*mib)),
		MaxBufferedBody: int(t.get("max_buffered_body").size(64*kib, 1*kib, 16*mib)),
		HeaderTimeout:   t.get("header_timeout").positiveDuration(10*time.Second, ""),
		ClientTimeout:   t.get("client_timeout").positiveDuration(time.Minute, ""),
		Batch:           t.get("batch").toggle(true),
		DrainTimeout:    t.get("drain_timeout").duration(30*time.Second, ""),
		TrustedProxies:  parsedList(t.get("trusted_proxies").list(), withEnv(parseNetwork)),
		StateDir:        readDir(t.get("state_dir"), "changes to rules end with the process"),
		Process:         readProcess(t),
	}
}
