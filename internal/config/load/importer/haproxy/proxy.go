package haproxy

import (
	"maps"
	"slices"
	"strings"

	"larder/internal/config/load/importer/draft"
)

// proxy is a frontend, backend, listen or defaults section.
type proxy struct {
	kind, name string
	line       int
	parent     *proxy // the defaults that it starts from
	acls       map[string]*namedACL
	settings   map[string]directive // those of which the last one counts, such as "balance" and "option httpchk"
	timeouts   map[string]timeout
	disabled   bool
	http       bool

	binds   []directive
	choices []choice
	// For a frontend whose routes are being written: each backend's last choice, and how many at the start have their route.
	lastChoice map[*proxy]int
	settled    int

	admission, monitorFail, request, redirects, response []step

	template server // default-server
	servers  []server
	engine   directive // nuster cache, or nuster nosql
	rules    []rule

	balanceSteps []step // put what is hashed into a header

	listeners              []string
	tls, needCert, proxied bool
	local                  bool // on one of its addresses, every client comes from loopback
	hasSocket              bool // a Unix one, whose clients have no address
	upstream               string
	from                   string // the ACL that holds on its listeners
}

func (p *proxy) title() string { return p.kind + " " + p.name }

func (c *converter) openProxy(d directive) *proxy {
	kind, rest := d.words[0], d.from(1)
	p := &proxy{kind: kind, line: d.line, parent: c.defaults}
	if kind == "defaults" {
		p.parent = &proxy{}
	}
	if len(rest)%2 == 1 {
		p.name, rest = rest[0], rest[1:]
	}
	switch {
	case p.name == "" && kind != "defaults", len(rest) > 2, len(rest) == 2 && rest[0] != "from":
		c.Fail(d.line, "write %s NAME, or %[1]s NAME from DEFAULTS; an address goes on a bind line", kind)
	case len(rest) == 2 && c.namedDefaults[rest[1]] == nil:
		c.Fail(d.line, "no defaults section above is named %q", rest[1])
	case len(rest) == 2:
		p.parent = c.namedDefaults[rest[1]]
	}
	p.inherit()
	c.declare(p)
	return p
}

func (p *proxy) inherit() {
	from := p.parent
	p.acls, p.settings, p.timeouts = map[string]*namedACL{}, map[string]directive{}, map[string]timeout{}
	maps.Copy(p.settings, from.settings)
	maps.Copy(p.timeouts, from.timeouts)
	p.disabled, p.template = from.disabled, from.template
	p.admission, p.request, p.response = slices.Clip(from.admission), slices.Clip(from.request), slices.Clip(from.response)
}

func (c *converter) declare(p *proxy) {
	if p.kind == "defaults" {
		c.defaults, c.namedDefaults[p.name] = p, p
		return
	}
	if p.kind != "backend" {
		c.frontends = append(c.frontends, p)
	}
	if p.kind == "frontend" {
		return
	}
	if first := c.backendNamed[p.name]; first != nil {
		c.Fail(p.line, "the %s on line %d is also named %q; give one of them another name", first.kind, first.line, p.name)
		return
	}
	c.backends, c.backendNamed[p.name] = append(c.backends, p), p
}

// reader reads one kind of directive, which may stand in the sections named.
type reader struct {
	sections string
	read     func(*converter, *proxy, directive)
}

const (
	anywhere = "defaults frontend backend listen"
	front    = "frontend listen"
	back     = "backend listen"
)

var readers = map[string]reader{
	"mode":            {anywhere, keepOne},
	"retries":         {anywhere, keepOne},
	"default_backend": {"defaults " + front, keepOne},
	"monitor-uri":     {"defaults " + front, keepOne},
	"balance":         {anywhere, keep},
	"cookie":          {anywhere, keep},
	"compression":     {anywhere, keepBySecond("algo type", "offload")},
	"http-check":      {anywhere, keepBySecond("expect send", "send-state")},
	"option":          {anywhere, (*converter).readOption},
	"no":              {anywhere, (*converter).readNegation},
	"timeout":         {anywhere, (*converter).readTimeout},
	"log":             {anywhere, func(c *converter, _ *proxy, d directive) { c.readLog(d) }},
	"disabled":        {anywhere, func(_ *converter, p *proxy, _ directive) { p.disabled = true }},
	"enabled":         {anywhere, func(_ *converter, p *proxy, _ directive) { p.disabled = false }},
	"bind":            {front, func(_ *converter, p *proxy, d directive) { p.binds = append(p.binds, d) }},
	"acl":             {anywhere, (*converter).readACL},
	"use_backend":     {front, (*converter).readChoice},
	"http-request":    {anywhere, (*converter).readRequestRule},
	"http-response":   {anywhere, (*converter).readResponseRule},
	"tcp-request":     {anywhere, (*converter).readAdmission},
	"monitor":         {front, (*converter).readMonitorFail},
	"redirect":        {"frontend " + back, (*converter).readRedirect},
	"default-server":  {"defaults " + back, (*converter).readDefaultServer},
	"server":          {back, (*converter).readServer},
	"nuster":          {back, (*converter).readProxyNuster},
	"stats":           {anywhere, (*converter).readStats},
}

var proxyTuning = draft.Set(`maxconn fullconn backlog description id log-format log-format-sd log-tag error-log-format capture
	declare errorfile errorfiles http-error hash-type hash-balance-factor http-reuse retry-on bind-process grace stick-table
	load-server-state-from-file server-state-file-name max-keep-alive-queue email-alert unique-id-format dynamic-cookie-key
	clitcpka-cnt clitcpka-idle clitcpka-intvl srvtcpka-cnt srvtcpka-idle srvtcpka-intvl`)

func (c *converter) readProxy(p *proxy, d directive) {
	name := d.words[0]
	switch r, known := readers[name]; {
	case known && strings.Contains(r.sections, p.kind):
		r.read(c, p, d)
	case known:
		c.Fail(d.line, "%s cannot stand in a %s section; it belongs in one of: %s", name, p.kind, r.sections)
	case proxyTuning[name], name == "filter" && slices.Contains([]string{"compression", "trace", "cache"}, d.arg(1)):
		c.ignore(d.line, name)
	default:
		unknown(c, d.line, "directive", name, readers)
	}
}

func keep(_ *converter, p *proxy, d directive) { p.settings[d.words[0]] = d }

func keepOne(c *converter, p *proxy, d directive) {
	if c.arity(d, 1) {
		keep(c, p, d)
	}
}

// keepBySecond reads a directive whose second word says what it sets.
func keepBySecond(kept, harmless string) func(*converter, *proxy, directive) {
	return func(c *converter, p *proxy, d directive) {
		switch name := d.words[0] + " " + d.arg(1); {
		case d.words[0] == "http-check" && p.settings[name].line > p.line:
			c.lack(d.line, "a second "+name)
		case draft.Set(kept)[d.arg(1)]:
			p.settings[name] = d
		case d.arg(1) == harmless, name == "http-check connect" && len(d.words) == 2:
			c.ignore(d.line, name)
		default:
			c.lack(d.line, name)
		}
	}
}

var (
	keptOptions = draft.Set(`httpchk forwardfor allbackups`)
	// givenOptions ask for what Larder does anyway.
	givenOptions  = draft.Set(`http-buffer-request redispatch http-keep-alive httplog tcplog`)
	tuningOptions = draft.Set(`dontlognull dontlog-normal log-separate-errors log-health-checks logasap httpslog httpclose
		http-server-close forceclose http-pretend-keepalive http-no-delay http-ignore-probes http-use-htx abortonclose tcpka
		clitcpka srvtcpka tcp-smart-accept tcp-smart-connect splice-auto splice-request splice-response contstats socket-stats
		nolinger independent-streams prefer-last-server checkcache idle-close-on-response disable-h2-upgrade
		accept-invalid-http-request accept-invalid-http-response h1-case-adjust-bogus-client h1-case-adjust-bogus-server`)
	protocolChecks = draft.Set(`tcp-check mysql-check pgsql-check redis-check smtpchk ldap-check ssl-hello-chk`)
)

func (c *converter) readOption(p *proxy, d directive) {
	switch name := d.arg(1); {
	case keptOptions[name]:
		p.settings["option "+name] = d
	case givenOptions[name]:
	case tuningOptions[name]:
		c.ignore(d.line, "option "+name)
	case protocolChecks[name]:
		delete(p.settings, "option httpchk")
		c.Notice(d.line, "option %s: the check is a TCP connect, and speaks no protocol", name)
	default:
		unknown(c, d.line, "option", name, keptOptions)
	}
}

func (c *converter) readNegation(p *proxy, d directive) {
	switch name := d.arg(2); {
	case d.arg(1) == "option" && keptOptions[name]:
		delete(p.settings, "option "+name)
	case d.arg(1) == "option" && (givenOptions[name] || tuningOptions[name] || protocolChecks[name]), d.arg(1) == "log":
		c.ignore(d.line, strings.Join(d.words, " "))
	default:
		c.lack(d.line, strings.Join(d.words, " "))
	}
}

var keptTimeouts = draft.Set(`client http-request connect server queue tunnel check`)

func (c *converter) readTimeout(p *proxy, d directive) {
	switch name := d.arg(1); {
	case !c.arity(d, 2):
	case keptTimeouts[name]:
		p.timeouts[name] = c.readTime(d.line, d.arg(2))
	case slices.Contains([]string{"http-keep-alive", "client-fin", "server-fin", "tarpit"}, name):
		c.ignore(d.line, "timeout "+name)
	default:
		unknown(c, d.line, "timeout", name, keptTimeouts)
	}
}

func (c *converter) readStats(_ *proxy, d directive) {
	c.Notice(d.line, "stats has no effect: HAProxy's page is not served, and the manager has Larder's own")
}
