package load

import (
	"fmt"
	"slices"
	"strings"

	"larder/internal/config"
)

const defaultBind = "127.0.0.1:8080"

func readBind(v value) (config.Address, bool) {
	return measure(v, "one address in quotes", withEnv(func(text string) (config.Address, error) {
		return ParseBind(text, v.source.dir)
	}))
}

func picksPort(a config.Address) bool { return a.Network == "tcp" && strings.HasSuffix(a.Addr, ":0") }

// readListeners comes after the upstreams, which a tcp listener names.
func (l *loader) readListeners(v value) {
	binds := map[config.Address]value{}
	for _, t := range v.tables() {
		listener := &config.Listener{Index: len(l.Listeners)}
		bind := t.require("bind", `"`+defaultBind+`"`)
		address, ok := readBind(bind)
		listener.Bind = address
		if first, taken := binds[address]; ok && taken && !picksPort(address) {
			bind.fail("%s is already bound on line %d; remove one of the two listeners", address, first.line())
		}
		binds[address] = bind

		name := t.get("name")
		if listener.Name, ok = parsed(name, parseName); ok {
			l.listeners.declare(name, listener.Name, listener)
		}
		l.readMode(t, listener)
		listener.ProxyProtocol = t.get("proxy_protocol").toggle(false)
		l.readListenerTLS(t, listener)
		t.done()
		l.Listeners = append(l.Listeners, listener)
	}
	if len(l.Listeners) == 0 {
		l.Listeners = []*config.Listener{{Bind: config.Address{Network: "tcp", Addr: defaultBind}}}
	}
}

func (l *loader) readMode(t *table, listener *config.Listener) {
	const unknown, tcp = -1, 1
	mode, upstream := t.get("mode"), t.get("upstream")
	switch chosen := mode.choice(unknown, "http", "tcp"); {
	// An upstream beside a misspelt mode shows what was meant, and the lack of routes is then no second mistake.
	case chosen == tcp, chosen == unknown && mode.set && upstream.set:
		listener.TCP = true
		listener.Upstream, _ = parsed(t.require("upstream", `"NAME"`), l.findTCPUpstream)
	case upstream.set:
		upstream.fail(`is for a listener with mode = "tcp"; add that, or name the upstream in a [[route]]`)
	}
}

func (l *loader) findTCPUpstream(name string) (*config.Upstream, error) {
	upstream, err := l.upstreams.find(name)
	switch {
	case err != nil:
		return nil, err
	case slices.Contains([]config.BalanceKind{config.BalanceURI, config.BalanceHeader, config.BalanceRendezvous}, upstream.Balance.Kind):
		return nil, fmt.Errorf(`%q balances by a part of the request, and a tcp listener reads none; give it balance = "source"`, name)
	case upstream.StickyCookie != "":
		return nil, fmt.Errorf(`%q has a sticky_cookie, and a tcp listener reads no cookies; give it balance = "source" instead`, name)
	}
	return upstream, nil
}

func (l *loader) findHTTPListener(name string) (*config.Listener, error) {
	listener, err := l.listeners.find(name)
	if err == nil && listener.TCP {
		return nil, fmt.Errorf(`%q has mode = "tcp", so its clients reach no route; remove it from this list`, name)
	}
	return listener, err
}

func (l *loader) servesHTTP() bool {
	return slices.ContainsFunc(l.Listeners, func(listener *config.Listener) bool { return !listener.TCP })
}
