package haproxy

import (
	"cmp"
	"path/filepath"
	"regexp"
	"strings"

	"larder/internal/config/load/importer/draft"
)

// server is a server line on top of the default-server lines before it.
type server struct {
	line                    int
	name, address           string
	weight, maxconn         string
	backup, disabled        bool
	link                    link
	probe                   probe
	checkPort, checkAddress string
}

// link is how a server is spoken to, and probe how it is checked. Larder has one of each for a whole upstream.
type (
	link struct {
		ssl                            bool
		verify, caFile, sni, sendProxy string
	}
	probe struct {
		on         bool
		inter      timeout
		fall, rise string
	}
)

var (
	serverValued = draft.Set(`weight maxconn inter fall rise verify ca-file sni verifyhost cookie port addr id minconn maxqueue
		fastinter downinter slowstart resolvers resolve-prefer resolve-opts init-addr pool-max-conn pool-purge-delay pool-low-conn
		max-reuse alpn npn ciphers ciphersuites ssl-min-ver ssl-max-ver check-sni check-alpn observe error-limit on-error
		on-marked-down on-marked-up tcp-ut proto crt crl-file source redir track agent-port agent-addr agent-inter agent-send`)
	serverTuning = draft.Set(`id minconn maxqueue fastinter downinter slowstart resolvers resolve-prefer resolve-opts init-addr
		pool-max-conn pool-purge-delay pool-low-conn max-reuse alpn npn ciphers ciphersuites ssl-min-ver ssl-max-ver check-sni
		check-alpn observe error-limit on-error on-marked-down on-marked-up tcp-ut tfo allow-0rtt no-sslv3 no-tlsv10 no-tlsv11
		no-tls-tickets no-ssl-reuse ssl-reuse force-tlsv12 check-ssl check-send-proxy`)
	constantName = regexp.MustCompile(`^str\((.+)\)$`)
)

func (c *converter) readDefaultServer(p *proxy, d directive) {
	c.readServerOptions(&p.template, d.line, d.from(1))
}

func (c *converter) readServer(p *proxy, d directive) {
	if len(d.words) < 3 {
		c.Fail(d.line, "write server NAME HOST:PORT")
		return
	}
	s := p.template
	s.line, s.name = d.line, d.arg(1)
	c.readServerOptions(&s, d.line, d.from(3))
	a, ok := c.readAddress(d.line, d.arg(2))
	if root := c.global.text("chroot"); root != "" && a.socket != "" {
		a.socket = filepath.Join(root, a.socket)
	}
	if s.probe.on && ok && (cmp.Or(s.checkPort, a.port) != a.port || cmp.Or(s.checkAddress, a.host) != a.host) {
		c.lack(d.line, "a check at another port or address")
	}
	if s.address = a.String(); ok {
		p.servers = append(p.servers, s)
	}
}

func (c *converter) readServerOptions(s *server, line int, words []string) {
	texts := map[string]*string{
		"weight": &s.weight, "maxconn": &s.maxconn, "fall": &s.probe.fall, "rise": &s.probe.rise, "port": &s.checkPort,
		"addr": &s.checkAddress, "verify": &s.link.verify, "ca-file": &s.link.caFile, "verifyhost": &s.link.sni,
	}
	switches := map[string]*bool{"backup": &s.backup, "disabled": &s.disabled, "check": &s.probe.on, "ssl": &s.link.ssl}
	c.options(line, words, serverValued, func(name, value string) {
		switch positive := strings.TrimPrefix(name, "no-"); {
		case texts[name] != nil:
			*texts[name] = value
		case switches[positive] != nil:
			*switches[positive] = name == positive
		case name == "enabled":
			s.disabled = false
		case name == "inter":
			s.probe.inter = c.readTime(line, value)
		case name == "sni" && constantName.MatchString(value):
			s.link.sni = cmp.Or(s.link.sni, constantName.FindStringSubmatch(value)[1])
		case positive == "send-proxy", positive == "send-proxy-v2":
			s.link.sendProxy = map[string]string{"send-proxy": "v1", "send-proxy-v2": "v2"}[name]
		case name == "cookie": // The value is Larder's own; see writeCookie.
		case serverTuning[name]:
			c.ignore(line, "a server's "+name)
		default:
			c.lack(line, strings.TrimSpace("a server's "+name+" "+value))
		}
	})
}

func (c *converter) spellServer(s server, name string) draft.Value {
	t := draft.Inline{}.With("name", name).With("address", s.address)
	if s.weight == "0" {
		c.Notice(s.line, "weight 0 becomes down, so the server gets no sticky clients either")
	} else if s.weight != "" {
		t = t.With("weight", draft.Number(s.weight))
	}
	if s.maxconn != "" {
		t = t.With("max_connections", draft.Number(s.maxconn))
	}
	if s.backup {
		t = t.With("backup", true)
	}
	if s.disabled || s.weight == "0" {
		t = t.With("down", true)
	}
	return draft.Value{Line: s.line, Data: t}
}

func (c *converter) writeLink(t *draft.Table, b *proxy) {
	first := b.servers[0]
	for _, s := range b.servers {
		if s.link.sendProxy != first.link.sendProxy || (s.link.ssl || first.link.ssl) && s.link != first.link {
			c.Fail(s.line, "this server's TLS or send-proxy settings differ from those on line %d, and Larder has one set for a backend", first.line)
		}
	}
	l := first.link
	if l.sendProxy != "" {
		t.Set(first.line, "send_proxy", l.sendProxy)
	}
	if !l.ssl {
		return
	}
	tls := draft.Inline{}
	if cmp.Or(l.verify, c.global.text("ssl-server-verify")) == "none" {
		tls = tls.With("verify", false)
	} else if l.caFile != "" && l.caFile != "@system-ca" {
		tls = tls.With("ca", under(c.global.text("ca-base"), l.caFile))
	}
	if l.sni != "" {
		tls = tls.With("sni", l.sni)
	}
	t.Set(first.line, "tls", tls)
}
