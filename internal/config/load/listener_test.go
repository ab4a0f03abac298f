package load

import (
	"testing"

	"larder/internal/config"
)

// relay ends inside the upstream of a tcp listener on line 7.
const relay = "[[listener]]\nbind = ':1'\nname = 'db'\nmode = 'tcp'\nupstream = 'u'\n[upstream.u]\nservers = 'a:1'\n"

func TestTCPListenersNeedNoRoute(t *testing.T) {
	cfg := mustParse(t, relay+"[manager]\nbind = ':2'")
	wantEqual(t, "listener", cfg.Listeners[0], &config.Listener{Name: "db", Bind: tcp(":1"), TCP: true, Upstream: cfg.Upstreams[0]})
	wantEqual(t, "routes and zones", len(cfg.Routes)+len(cfg.Zones), 0)
}

func TestProxyProtocolNeedsNoTrustedProxies(t *testing.T) {
	cfg := mustParse(t, openTable["listener"]+"proxy_protocol = true")
	wantEqual(t, "listener", cfg.Listeners[0], &config.Listener{Bind: tcp(":0"), ProxyProtocol: true})
}

func TestMistakesInListeners(t *testing.T) {
	const web, route = "[[listener]]\nbind = ':2'\n", "[[route]]\nupstream = 'u'\n"
	wantMistakes(t, relay, map[string]string{
		"balance = 'uri'":                `5: listener.upstream: "u" balances by a part of the request`,
		"balance = 'hdr(a)'":             `5: listener.upstream: "u" balances by a part of the request`,
		"balance = 'rendezvous'":         `5: listener.upstream: "u" balances by a part of the request`,
		"sticky_cookie = 'a'":            `5: listener.upstream: "u" has a sticky_cookie`,
		"[manager]":                      `8: manager.bind: is missing, and every listener has mode = "tcp"`,
		route:                            `8: route: every listener has mode = "tcp"`,
		web:                              ` route: there is none`,
		web + "mode = 'tcp'":             `8: listener.upstream: is missing`,
		web + route + "listeners = 'db'": `12: route.listeners: "db" has mode = "tcp"`,
		route + web + "upstream = 'u'":   `12: listener.upstream: is for a listener with mode = "tcp"`,
	})
	wantMistakes(t, "[upstream.u]\nservers = 'a:1'\n"+web, map[string]string{
		"mode = 'tpc'\nupstream = 'u'": `5: listener.mode: unknown value "tpc"; did you mean "tcp"?`,
		"mode = 'tcp'\nupstream = 'v'": `6: listener.upstream: no upstream is named "v"`,
	})
}
