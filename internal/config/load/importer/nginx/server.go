package nginx

import (
	"cmp"
	"slices"
	"strings"

	"larder/internal/config/load/importer/draft"
)

// listener is an address, and the server blocks that listen on it.
type listener struct {
	line       int
	name, bind string
	ssl        bool
	proxied    bool
	servers    []*statement // the default one first
}

// site is the requests that go to one server block by one kind of name.
type site struct {
	server    *statement
	hosts     []string // none: whatever the other blocks leave
	listeners []string
}

// rank orders sites as nginx tries them: whole names, then the longest wildcard, then the default.
func (s site) rank() int {
	switch {
	case s.hosts == nil:
		return 0
	case strings.HasPrefix(s.hosts[0], "*."):
		return -len(s.hosts[0])
	}
	return -1 << 30
}

func (c *converter) writeServers(http *statement) {
	listeners := c.readListeners(http)
	for _, l := range listeners {
		c.writeListener(l, http)
	}
	var sites []site
	for _, server := range http.all("server") {
		c.check(server, "listen server_name location set return "+inherited)
		sites = append(sites, c.sites(server, listeners)...)
	}
	slices.SortStableFunc(sites, func(a, b site) int { return cmp.Compare(a.rank(), b.rank()) })
	for _, s := range sites {
		if len(s.listeners) == len(listeners) {
			s.listeners = nil
		}
		if c.Spend(len(s.server.block) + http.settings()) {
			c.writeLocations(s, scope{s.server, http})
		}
	}
}

func (c *converter) readListeners(http *statement) (listeners []*listener) {
	byBind, names := map[string]*listener{}, draft.Names{}
	for _, server := range http.all("server") {
		listens := server.all("listen")
		if listens == nil {
			listens = []*statement{{line: server.line, args: []string{"80"}}}
		}
		for _, s := range listens {
			bind := bindOf(s.arg(0))
			if byBind[bind] == nil {
				byBind[bind] = &listener{line: s.line, name: names.Take(bind), bind: bind}
				listeners = append(listeners, byBind[bind])
			}
			c.join(byBind[bind], server, s)
		}
	}
	return listeners
}

func bindOf(text string) string {
	if strings.Trim(text, "0123456789") == "" {
		text = "*:" + text
	} else if strings.LastIndexByte(text, ':') <= strings.LastIndexByte(text, ']') {
		text += ":80"
	}
	if port, everywhere := strings.CutPrefix(text, "*:"); everywhere {
		return "0.0.0.0:" + port
	}
	return text
}

var listenTuning = draft.Set("http2 backlog reuseport deferred bind rcvbuf sndbuf so_keepalive fastopen")

func (c *converter) join(l *listener, server, listen *statement) {
	at := len(l.servers)
	for _, parameter := range listen.args[min(1, len(listen.args)):] {
		switch key, _, _ := strings.Cut(parameter, "="); {
		case key == "default_server", key == "default":
			at = 0
		case key == "ssl":
			l.ssl = true
		case key == "proxy_protocol":
			l.proxied = true
		case listenTuning[key], parameter == "ipv6only=on":
			c.Notice(listen.line, "listen's %s has no effect in Larder", key)
		default:
			c.Fail(listen.line, "the parameter %q is unknown, or has no equivalent in Larder", parameter)
		}
	}
	l.servers = slices.Insert(l.servers, at, server)
}

func (c *converter) writeListener(l *listener, http *statement) {
	t := c.Element(l.line, "listener")
	t.Set(l.line, "name", l.name)
	t.Set(l.line, "bind", l.bind)
	if l.proxied {
		// nginx's allow and deny go on testing the sender, unless set_real_ip_from says otherwise.
		c.Fail(l.line, "with proxy_protocol Larder believes the header's address; remove it, import the file, and set server.trusted_proxies too")
	}
	if !l.ssl {
		return
	}
	var certs []draft.Value
	for _, server := range l.servers {
		in := scope{server, http}
		keys := in.all("ssl_certificate_key")
		for i, cert := range in.all("ssl_certificate") {
			pair := draft.Inline{}.With("cert", cert.arg(0))
			if i < len(keys) {
				pair = pair.With("key", keys[i].arg(0))
			}
			if c.Spend(1) {
				certs = append(certs, draft.Value{Line: cert.line, Data: pair})
			}
		}
	}
	if t.List("certs", certs); certs == nil {
		c.Fail(l.line, "ssl needs a certificate; add ssl_certificate")
	}
}

// sites tells a block by its names only on the listeners that it shares.
func (c *converter) sites(server *statement, listeners []*listener) (sites []site) {
	var shared, first []string
	for _, l := range listeners {
		if len(l.servers) > 1 && slices.Contains(l.servers, server) {
			shared = append(shared, l.name)
		}
		if l.servers[0] == server {
			first = append(first, l.name)
		}
	}
	if first != nil {
		sites = append(sites, site{server, nil, first})
	}
	if shared == nil {
		return sites
	}
	var exact []string
	for _, s := range server.all("server_name") {
		for _, name := range s.args {
			switch {
			case name == "_", name == "":
			case name[0] == '~', strings.HasSuffix(name, "*"):
				c.Fail(s.line, "Larder has no equivalent of the name %q; list whole names, or wildcards such as *.example.com", name)
			case name[0] == '.':
				exact, sites = append(exact, name[1:]), append(sites, site{server, []string{"*" + name}, shared})
			case name[0] == '*':
				sites = append(sites, site{server, []string{name}, shared})
			default:
				exact = append(exact, name)
			}
		}
	}
	if exact != nil {
		sites = append(sites, site{server, exact, shared})
	}
	return sites
}
