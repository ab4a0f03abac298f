package load

import (
	"testing"
	"time"

	"larder/internal/config"
)

// upstreamOpen ends inside an upstream on line 4.
const upstreamOpen = "[[route]]\nupstream = 'u'\n[upstream.u]\nservers = 'a:1'\n"

func TestUpstreamKeys(t *testing.T) {
	connect := func(interval, timeout time.Duration) *config.Check {
		return &config.Check{Interval: interval, Timeout: timeout, Fall: 3, Rise: 2}
	}
	for text, change := range map[string]func(*config.Upstream){
		"balance = 'LeastConn'":   func(u *config.Upstream) { u.Balance.Kind = config.BalanceLeastConn },
		"balance = 'random'":      func(u *config.Upstream) { u.Balance.Kind = config.BalanceRandom },
		"balance = 'source'":      func(u *config.Upstream) { u.Balance.Kind = config.BalanceSource },
		"balance = 'uri'":         func(u *config.Upstream) { u.Balance.Kind = config.BalanceURI },
		"balance = 'rendezvous'":  func(u *config.Upstream) { u.Balance.Kind = config.BalanceRendezvous },
		"balance = 'hdr(X-User)'": func(u *config.Upstream) { u.Balance = config.Balance{Kind: config.BalanceHeader, Header: "x-user"} },
		"sticky_cookie = 'Srv'":   func(u *config.Upstream) { u.StickyCookie = "Srv" },
		"send_proxy = 'v1'":       func(u *config.Upstream) { u.SendProxy = 1 },
		"send_proxy = 'V2'":       func(u *config.Upstream) { u.SendProxy = 2 },
		"max_refreshes = 5":       func(u *config.Upstream) { u.MaxRefreshes = 5 },
		"max_queue = 0":           func(u *config.Upstream) { u.MaxQueue = 0 },
		"queue_timeout = 30":      func(u *config.Upstream) { u.QueueTimeout = 30 * time.Second },
		"connect_timeout = 1":     func(u *config.Upstream) { u.ConnectTimeout, u.QueueTimeout = time.Second, time.Second },
		"tunnel_timeout = '1d'":   func(u *config.Upstream) { u.TunnelTimeout = 24 * time.Hour },
		"check = true":            func(u *config.Upstream) { u.Check = connect(2*time.Second, 2*time.Second) },
		"check.interval = '1h'":   func(u *config.Upstream) { u.Check = connect(time.Hour, 65*time.Second) },
		"check.timeout = 9":       func(u *config.Upstream) { u.Check = connect(2*time.Second, 9*time.Second) },

		"host = 'a'\ncheck = { path = '/h?a', fall = 1, rise = 5, host = 'b', status = [404, 200, 404] }": func(u *config.Upstream) {
			u.Host, u.Check = "a", connect(2*time.Second, 2*time.Second)
			u.Check.Path, u.Check.Fall, u.Check.Rise, u.Check.Host, u.Check.Status = "/h?a", 1, 5, "b", []int{200, 404}
		},
	} {
		want := mustParse(t, upstreamOpen).Upstreams[0]
		change(want)
		wantEqual(t, text, mustParse(t, upstreamOpen+text).Upstreams[0], want)
	}
}

func TestHTTPCheckDefaults(t *testing.T) {
	check := mustParse(t, upstreamOpen+"host = 'a'\ncheck.path = '/'").Upstreams[0].Check
	wantEqual(t, "host", check.Host, "a")
	wantEqual(t, "count, first and last status", []int{len(check.Status), check.Status[0], check.Status[199]}, []int{200, 200, 399})
}

func TestServerLimits(t *testing.T) {
	cfg := mustParse(t, openTable["upstream.servers"]+"max_connections = 7\nmax_fails = 0\nfail_timeout = '1m'")
	wantEqual(t, "server", cfg.Upstreams[1].Servers[0], config.Origin{
		Name: "a:1", Address: tcp("a:1"), Weight: 1, MaxConnections: 7, FailTimeout: time.Minute,
	})
}

func TestMistakesInBalancing(t *testing.T) {
	wantMistakes(t, upstreamOpen, map[string]string{
		"balance = 'least_conn'":   `5: upstream.u.balance: unknown value "least_conn"; did you mean "leastconn"?`,
		"balance = 'hdr()'":        `5: upstream.u.balance: "hdr()" names no header`,
		"balance = 'hdr(a'":        `5: upstream.u.balance: "hdr(a" names no header`,
		"sticky_cookie = 'a=b'":    `5: upstream.u.sticky_cookie: "a=b" is not the name of a cookie`,
		"send_proxy = true":        `5: upstream.u.send_proxy: must be "v1", "v2" or false`,
		"send_proxy = 2":           `5: upstream.u.send_proxy: must be "v1", "v2" or false`,
		"tunnel_timeout = 0":       `5: upstream.u.tunnel_timeout: must be more than 0`,
		"check = '/health'":        `5: upstream.u.check: must be a table such as`,
		"check.intervall = 1":      `5: upstream.u.check.intervall: unknown key; did you mean "interval"?`,
		"check.fall = 0":           `5: upstream.u.check.fall: must be a whole number from 1`,
		"check.path = 'health'":    `5: upstream.u.check.path: "health" is not a path`,
		`check.path = "/a\r\nb:c"`: `5: upstream.u.check.path: "/a\r\nb:c" is not a path`,
		"check.status = 200":       `5: upstream.u.check.status: has no effect on a TCP connect`,

		"check = { path = '/', status = [200,\n600] }": `6: upstream.u.check.status: must be a whole number from 200 to 599`,
	})
}
