package haproxy

import (
	"cmp"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"strings"

	"larder/httpparse"
	"larder/internal/config/load/importer/draft"
	"larder/internal/rules/acl"
	"larder/internal/rules/action"
)

// maxNetworks bounds the networks that are tried against the file's rules.
const maxNetworks = 64

type manager struct {
	line        int
	on          bool
	uri, method string
}

var managerOptions = draft.Set("uri purge-method")

func (c *converter) readManager(d directive) {
	options := map[string]string{}
	c.options(d.line, d.from(3), managerOptions, func(name, value string) {
		if options[name] = value; !managerOptions[name] {
			unknown(c, d.line, "option", name, managerOptions)
		}
	})
	c.global.manager = manager{d.line, d.arg(2) == "on", cmp.Or(options["uri"], "/nuster"), cmp.Or(options["purge-method"], "PURGE")}
}

func (c *converter) writeManager() {
	m := c.global.manager
	if !m.on || !c.Spend(0) {
		return
	}
	if !c.global.cache.on && !c.global.nosql.on || len(c.httpFrontends()) == 0 {
		c.Notice(m.line, "the manager is off, as in nuster, since no cache or nosql is served")
		return
	}
	allow := c.newGuard().admitted()
	if allow == nil {
		c.Notice(m.line, "THE MANAGER AND %s ARE OFF: the file's rules let no address use all of them without more ado, and "+
			"Larder's manager passes no rules; import the file, and give [manager] a token", m.method)
		return
	}
	c.Notice(m.line, "the manager and %s pass no http-request rules, and answer only %s; to let others in, import the file and "+
		"change manager.allow", m.method, strings.Join(allow, ", "))
	t := c.Table(m.line, "manager", "").Comment("nuster manager")
	t.Set(m.line, "uri", m.uri)
	t.Set(m.line, "purge_method", m.method)
	t.Set(m.line, "allow", allow)
}

// guard finds out whom the file lets use the manager, by putting requests for it to the file's own rules.
type guard struct {
	frontends, backends []gate
	requests            []string
	networks            []netip.Prefix // that the rules name
	listed              bool           // they name more in files, or too many
}

type gate struct {
	rules *action.List
	proxy *proxy
}

func (c *converter) newGuard() *guard {
	m := c.global.manager
	g := &guard{requests: []string{m.method + " /", "GET " + m.uri, "POST " + m.uri, "DELETE " + m.uri}}
	scope := c.known
	scope.Dir, scope.LookupEnv = c.dir, os.LookupEnv
	defined := 0
	open := func(p *proxy) gate {
		own := *p
		// A redirect to HTTPS keeps nobody out.
		upgrades := func(s step) bool { return s.arg(0) == "redirect" && s.arg(1) == "scheme" }
		own.request, own.redirects = slices.DeleteFunc(slices.Clone(p.request), upgrades), slices.DeleteFunc(slices.Clone(p.redirects), upgrades)
		stages := c.requestStages(&own)
		g.collectNetworks(stages)
		var lines []string
		for _, v := range c.flatten(stages) {
			lines = append(lines, fmt.Sprint(v.Data))
		}
		// A mistake in any of this is in the TOML too, where it is reported.
		for ; lines != nil && defined < len(c.defined); defined++ {
			_ = scope.Define(c.defined[defined].name, c.defined[defined].tests...)
		}
		rules, _ := action.CompileRequest(&scope, lines)
		return gate{rules, p}
	}
	for _, f := range c.httpFrontends() {
		g.frontends = append(g.frontends, open(f))
	}
	for _, r := range c.routes() {
		g.backends = append(g.backends, open(r.backend))
	}
	return g
}

func (g *guard) collectNetworks(stages []stage) {
	for _, st := range stages {
		for _, s := range st.steps {
			for _, test := range s.cond.tests() {
				if test[0] == "src" {
					g.addNetworks(test[1:])
				}
			}
		}
	}
}

func (g *guard) addNetworks(patterns []string) {
	for _, pattern := range patterns {
		network, err := netip.ParsePrefix(pattern)
		if address, bad := netip.ParseAddr(pattern); bad == nil {
			network, err = address.Prefix(address.BitLen())
		}
		switch network = network.Masked(); {
		case slices.Contains(g.networks, network):
		case err != nil, len(g.networks) == maxNetworks:
			g.listed = true
		default:
			g.networks = append(g.networks, network)
		}
	}
}

// admitted returns loopback, as far as the rules let it in, and if they keep strangers out the networks that they
// let in by name.
func (g *guard) admitted() (allow []string) {
	var kept []netip.Prefix
	add := func(network netip.Prefix, lets func(netip.Addr) bool) {
		covered := slices.ContainsFunc(kept, func(k netip.Prefix) bool { return k.Bits() <= network.Bits() && k.Overlaps(network) })
		// Of addresses in files nothing is known, so only single ones can be vouched for.
		if covered || g.listed && !network.IsSingleIP() || !lets(network.Addr()) || !lets(lastOf(network)) {
			return
		}
		for _, inner := range g.networks {
			for _, edge := range []netip.Addr{inner.Addr(), inner.Addr().Prev(), lastOf(inner), lastOf(inner).Next()} {
				if network.Contains(edge) && !lets(edge) {
					return
				}
			}
		}
		kept, allow = append(kept, network), append(allow, strings.TrimSuffix(network.String(), fmt.Sprint("/", network.Addr().BitLen())))
	}
	for _, loopback := range []string{"127.0.0.0/8", "127.0.0.1/32", "::1/128"} {
		add(netip.MustParsePrefix(loopback), g.letsInSomewhere)
	}
	if stranger := netip.MustParseAddr("240.0.0.1"); !g.letsInEverywhere(stranger) {
		for _, network := range g.networks {
			add(network, g.letsInEverywhere)
		}
	}
	return allow
}

func lastOf(network netip.Prefix) netip.Addr {
	bytes := network.Addr().AsSlice()
	for bit := network.Bits(); bit < 8*len(bytes); bit++ {
		bytes[bit/8] |= 0x80 >> (bit % 8)
	}
	last, _ := netip.AddrFromSlice(bytes)
	return last
}

// letsInSomewhere is for a client on this machine, which can reach whichever frontend suits it.
func (g *guard) letsInSomewhere(src netip.Addr) bool {
	return g.backendsLetIn(src) && slices.ContainsFunc(g.frontends, func(f gate) bool { return g.letsIn(f, src) }) &&
		!slices.ContainsFunc(g.frontends, func(f gate) bool { return g.shutsOutRelayed(f, src) })
}

// shutsOutRelayed reports whether a frontend keeps out clients from elsewhere who would pass for src: those that a
// proxy on this machine relays, and those who send a PROXY header where no address that they could name gets in.
func (g *guard) shutsOutRelayed(f gate, src netip.Addr) bool {
	if !g.refusesAny(f, src) {
		return false
	}
	return f.proxy.local ||
		f.proxy.proxied && !slices.ContainsFunc(g.networks, func(n netip.Prefix) bool { return !g.refusesAny(f, n.Addr()) })
}

func (g *guard) letsInEverywhere(src netip.Addr) bool {
	return g.backendsLetIn(src) && !slices.ContainsFunc(g.frontends, func(f gate) bool { return !g.letsIn(f, src) })
}

func (g *guard) letsIn(f gate, src netip.Addr) bool {
	return !f.proxy.needCert && !g.refusesAny(f, src)
}

func (g *guard) refusesAny(f gate, src netip.Addr) bool {
	return slices.ContainsFunc(g.requests, func(request string) bool { return f.refuses(request, src) })
}

// backendsLetIn heeds a backend that singles the manager out, and any that holds objects and refuses a purge.
func (g *guard) backendsLetIn(src netip.Addr) bool {
	return !slices.ContainsFunc(g.backends, func(b gate) bool {
		if len(b.proxy.rules) > 0 && b.refuses(g.requests[0], src) {
			return true
		}
		return !b.refuses("GET /", src) && g.refusesAny(b, src)
	})
}

func (g gate) refuses(methodAndTarget string, src netip.Addr) bool {
	if g.rules == nil {
		return false
	}
	env := &acl.Env{Request: new(httpparse.Request), Src: src}
	if !g.proxy.hasSocket {
		env.Dst = netip.AddrPortFrom(src, 1)
	}
	head := []byte(methodAndTarget + " HTTP/1.1\r\nHost: localhost\r\n\r\n")
	if n, err := new(httpparse.HeadParser).Request(env.Request, head, len(head)+1); n == 0 || err != nil {
		return false // The method or the URI is wrong, which the TOML's reader reports.
	}
	return g.rules.Request(env, new(action.State), g.proxy.tls) != nil
}
