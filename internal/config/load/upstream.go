package load

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"larder/internal/config"
)

const (
	// One failure is too little to go by: it would take a lone server out for a single reset connection.
	defaultMaxFails    = 3
	defaultFailTimeout = 10 * time.Second
)

// balanceWords is indexed by BalanceKind.
var balanceWords = []string{
	config.BalanceRoundRobin: "roundrobin", config.BalanceLeastConn: "leastconn", config.BalanceRandom: "random", config.BalanceSource: "source",
	config.BalanceURI: "uri", config.BalanceHeader: "hdr(NAME)", config.BalanceRendezvous: "rendezvous",
}

func (l *loader) readUpstream(name string, t *table) {
	defer t.done()
	upstream := &config.Upstream{Index: len(l.Upstreams), Name: name}
	names := scope[config.Origin]{noun: "server"}
	var schemes []string
	for _, server := range t.require("servers", `["127.0.0.1:3000"]`).filledList() {
		origin, scheme := readOrigin(server, &names)
		upstream.Servers, schemes = append(upstream.Servers, origin), append(schemes, scheme)
	}
	upstream.Balance, _ = parsed(t.get("balance"), parseBalance)
	upstream.ConnectTimeout = t.get("connect_timeout").positiveDuration(5*time.Second, "")
	upstream.Timeout = t.get("timeout").positiveDuration(time.Minute, "")
	upstream.Retries = t.get("retries").integer(2, 0, 100)
	upstream.Host, _ = parsed(t.get("host"), withEnv(parseHostField))
	readUpstreamTLS(t.get("tls"), upstream, schemes)
	upstream.Check = readCheck(t.get("check"), upstream)
	upstream.StickyCookie, _ = parsed(t.get("sticky_cookie"), parseCookieName)
	upstream.SendProxy = readSendProxy(t.get("send_proxy"))
	upstream.NoReuse = !t.get("reuse").toggle(true)
	upstream.MaxQueue = t.get("max_queue").integer(1024, 0, 1_000_000)
	upstream.MaxRefreshes = t.get("max_refreshes").integer(config.DefaultMaxRefreshes, 1, 1_000_000)
	upstream.QueueTimeout = t.get("queue_timeout").positiveDuration(upstream.ConnectTimeout, "")
	upstream.TunnelTimeout = t.get("tunnel_timeout").positiveDuration(time.Hour, "")
	l.upstreams.declare(t.value, name, upstream)
	l.Upstreams = append(l.Upstreams, upstream)
}

func parseBalance(text string) (config.Balance, error) {
	word := strings.ToLower(text)
	if argument, ok := strings.CutPrefix(word, "hdr("); ok {
		name, closed := strings.CutSuffix(argument, ")")
		if name = strings.TrimSpace(name); !closed || !isToken(name) {
			return config.Balance{}, fmt.Errorf(`%q names no header; write it as in "hdr(X-User)"`, text)
		}
		return config.Balance{Kind: config.BalanceHeader, Header: name}, nil
	}
	if kind := slices.Index(balanceWords, word); kind >= 0 {
		return config.Balance{Kind: config.BalanceKind(kind)}, nil
	}
	return config.Balance{}, fmt.Errorf("unknown value %q; %s", text, suggest(text, balanceWords))
}

// parseCookieName follows RFC 6265 4.1.1.
func parseCookieName(text string) (string, error) {
	if !isToken(text) || len(text) > maxName {
		return "", fmt.Errorf(`%q is not the name of a cookie; write one word of up to %d bytes, as in "SRV"`, text, maxName)
	}
	return text, nil
}

func readSendProxy(v value) (version int) {
	switch on, isSwitch := v.asSwitch(); {
	case v.is("v1"):
		return 1
	case v.is("v2"):
		return 2
	case on, v.set && !isSwitch:
		v.wrongType(`"v1", "v2" or false`)
	}
	return 0
}

// readFailLimits reads the keys of a server that say when failures take it out, and for how long.
func readFailLimits(t *table) (maxFails int, timeout time.Duration) {
	return t.get("max_fails").integer(defaultMaxFails, 0, 1_000_000), t.get("fail_timeout").positiveDuration(defaultFailTimeout, "")
}

// readOrigin reads one entry of servers: an address, or a table that has one. The scheme is empty unless it is written.
func readOrigin(v value, names *scope[config.Origin]) (origin config.Origin, scheme string) {
	origin = config.Origin{Weight: 1, MaxFails: defaultMaxFails, FailTimeout: defaultFailTimeout}
	address := v
	if _, isTable := v.raw.(map[string]any); isTable {
		t := v.table()
		address = t.require("address", `"127.0.0.1:3000"`)
		origin.Name, _ = parsed(t.get("name"), parseName)
		origin.Weight = t.get("weight").integer(1, 1, 10_000)
		origin.Backup = t.get("backup").toggle(false)
		origin.Down = t.get("down").toggle(false)
		origin.MaxConnections = t.get("max_connections").integer(0, 0, 100_000_000)
		origin.MaxFails, origin.FailTimeout = readFailLimits(t)
		t.done()
	}
	var ok bool
	origin.Address, ok = measure(address, "an address in quotes", withEnv(func(text string) (config.Address, error) {
		if before, _, isURL := strings.Cut(text, "://"); isURL {
			scheme = strings.ToLower(before)
		}
		return ParseOrigin(text, v.source.dir)
	}))
	if origin.Name == "" {
		origin.Name = origin.Address.String()
	}
	if ok {
		names.declare(v, origin.Name, origin)
	}
	return origin, scheme
}
