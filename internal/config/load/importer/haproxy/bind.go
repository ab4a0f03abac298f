package haproxy

import (
	"cmp"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"larder/internal/config/load/importer/draft"
)

const maxPortRange = 256

var (
	bindValued = draft.Set(`crt ca-file verify name alpn npn ciphers ciphersuites curves ecdhe ssl-min-ver ssl-max-ver process thread
		maxconn backlog nice id mss tcp-ut proto tls-ticket-keys mode user group uid gid interface namespace crt-list crl-file
		ca-ignore-err crt-ignore-err ca-verify-file`)
	bindTuning = draft.Set(`npn ciphers ciphersuites curves ecdhe ssl-min-ver ssl-max-ver process thread maxconn backlog nice id
		mss tcp-ut tls-ticket-keys tfo defer-accept allow-0rtt prefer-client-ciphers no-tls-tickets no-sslv3 no-tlsv10 no-tlsv11
		no-ca-names force-tlsv12`)
)

// bind is what the options of a bind line say.
type bind struct {
	name, caFile                 string
	certs                        []string
	ssl, verify, proxied, v6only bool
}

func (c *converter) readBind(d directive) (b bind) {
	c.options(d.line, d.from(2), bindValued, func(name, value string) {
		switch {
		case name == "ssl":
			b.ssl = true
		case name == "crt":
			b.certs = append(b.certs, c.certificates(under(c.global.text("crt-base"), value))...)
		case name == "ca-file":
			b.caFile = under(c.global.text("ca-base"), value)
		case name == "verify" && (value == "required" || value == "none"):
			b.verify = value == "required"
		case name == "name":
			b.name = value
		case name == "accept-proxy":
			b.proxied = true
		case name == "v6only", name == "v4v6":
			b.v6only = name == "v6only"
		case name == "alpn", name == "proto": // HTTP/2 and HTTP/1 are always on offer.
		case bindTuning[name]:
			c.ignore(d.line, "bind's "+name)
		default:
			c.lack(d.line, strings.TrimSpace("bind's "+name+" "+value))
		}
	})
	switch {
	case b.ssl && b.certs == nil:
		c.Fail(d.line, "ssl needs a certificate; add crt FILE, or a directory that has some")
	case b.ssl && b.verify && b.caFile == "":
		c.Fail(d.line, "verify required needs a ca-file")
	}
	return b
}

func under(base, path string) string {
	if base == "" || filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(base, path)
}

// certificates returns the files that a crt names: itself, or those in it if it is a directory.
func (c *converter) certificates(path string) (files []string) {
	full := under(c.dir, path)
	if info, err := os.Stat(full); err != nil || !info.IsDir() {
		return []string{path}
	}
	entries, _ := os.ReadDir(full) // Without any, the caller reports that there is no certificate.
	for _, entry := range entries {
		name := entry.Name()
		if !entry.IsDir() && name[0] != '.' && !slices.Contains([]string{".key", ".issuer", ".ocsp", ".sctl"}, filepath.Ext(name)) {
			files = append(files, filepath.Join(path, name))
		}
	}
	return files
}

// address is a host and a port, or with socket a path. HAProxy writes IPv6 addresses with or without brackets.
type address struct {
	host, port, socket string
	ipv6               bool
}

func (c *converter) readAddress(line int, text string) (a address, ok bool) {
	family, rest, prefixed := strings.Cut(text, "@")
	if !prefixed || strings.HasPrefix(text, "/") {
		family, rest = "", text
	}
	switch {
	case family == "unix", family == "" && strings.HasPrefix(rest, "/"):
		return address{socket: rest}, true
	case !slices.Contains([]string{"", "ipv4", "ipv6", "tcp", "tcp4", "tcp6"}, family):
		c.lack(line, "addresses with "+family+"@")
		return a, false
	}
	colon := strings.LastIndexByte(rest, ':')
	if colon < 0 || strings.Trim(rest[colon+1:], "0123456789-") != "" || colon == len(rest)-1 {
		c.Fail(line, "%q has no port of its own; write HOST:PORT", text)
		return a, false
	}
	a = address{host: strings.Trim(rest[:colon], "[]"), port: rest[colon+1:]}
	a.ipv6 = strings.HasSuffix(family, "6") || strings.Contains(a.host, ":")
	return a, true
}

func (a address) String() string {
	switch {
	case a.port == "":
		return "unix:" + a.socket
	case strings.Contains(a.host, ":"):
		return "[" + a.host + "]:" + a.port
	}
	return a.host + ":" + a.port
}

// bindAddresses spells out a bind's list and its ranges of ports. HAProxy's "*" is IPv4 alone.
func (c *converter) bindAddresses(d directive) (all []address) {
	for text := range strings.SplitSeq(d.arg(1), ",") {
		a, ok := c.readAddress(d.line, text)
		if !ok {
			continue
		}
		if a.host == "" || a.host == "*" {
			a.host = map[bool]string{false: "0.0.0.0", true: "::"}[a.ipv6]
		}
		from, to, isRange := strings.Cut(a.port, "-")
		first, _ := strconv.ParseUint(from, 10, 16)
		last, _ := strconv.ParseUint(to, 10, 16)
		switch {
		case !isRange:
			all = append(all, a)
		case first == 0 || last < first || last-first >= maxPortRange:
			c.Fail(d.line, "%q is not a range of up to %d ports", a.port, maxPortRange)
		default:
			for port := first; port <= last && c.Spend(len(text)); port++ {
				a.port = strconv.FormatUint(port, 10)
				all = append(all, a)
			}
		}
	}
	return all
}

func (c *converter) writeListeners() {
	ipv4Ports := map[string]bool{}
	for _, f := range c.frontends {
		for _, d := range f.binds {
			for _, a := range c.bindAddresses(d) {
				ipv4Ports[a.port] = ipv4Ports[a.port] || !a.ipv6
			}
		}
	}
	for _, f := range c.frontends {
		if len(f.binds) == 0 {
			c.Notice(f.line, "%s has no bind, so no client reaches it", f.title())
		}
		for _, d := range f.binds {
			b := c.readBind(d)
			for _, a := range c.bindAddresses(d) {
				if a.host == "::" && !b.v6only && !ipv4Ports[a.port] {
					a.host = "" // both families
				}
				c.writeListener(f, d.line, a, b)
			}
		}
	}
	if !slices.ContainsFunc(c.frontends, func(f *proxy) bool { return len(f.binds) > 0 }) {
		c.Fail(0, "has no frontend or listen section with a bind, so no client could connect")
	}
}

func (c *converter) writeListener(f *proxy, line int, a address, b bind) {
	name := c.listenerNames.Take(cmp.Or(b.name, f.name))
	f.listeners, c.known.Listeners = append(f.listeners, name), append(c.known.Listeners, name)
	f.tls, f.needCert, f.proxied = f.tls || b.ssl, f.needCert || b.ssl && b.verify, f.proxied || b.proxied
	f.local = f.local || a.isLocal() && !b.proxied
	if a.socket != "" && f.http && !b.proxied {
		f.hasSocket, c.hasSocket = true, true
	}
	t := c.Element(line, "listener").Comment(f.title())
	t.Set(line, "name", name)
	t.Set(line, "bind", a.String())
	if !f.http && len(f.choices) > 0 {
		last := f.choices[len(f.choices)-1]
		t.Set(line, "mode", "tcp")
		t.Set(last.line, "upstream", c.upstreamOf(last.backend))
	}
	if b.proxied {
		t.Set(line, "proxy_protocol", true)
	}
	if b.ssl && b.certs != nil {
		t.Set(line, "certs", b.certs)
	}
	if b.ssl && b.verify && b.caFile != "" {
		t.Set(line, "client_ca", b.caFile)
	}
}
