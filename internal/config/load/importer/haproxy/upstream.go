package haproxy

import (
	"cmp"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"larder/internal/config/load/importer/draft"
	"larder/internal/rules/acl"
)

func (c *converter) upstreamOf(b *proxy) string {
	if b.upstream == "" {
		c.noServersLine = cmp.Or(c.noServersLine, b.line)
	}
	return cmp.Or(b.upstream, c.noServers)
}

func (c *converter) writeNoServers() {
	if c.noServersLine != 0 {
		c.NoServers(c.noServersLine, c.noServers)
	}
}

func (c *converter) writeUpstream(b *proxy) {
	if b.upstream == "" {
		return
	}
	t := c.Table(b.line, "upstream", b.upstream).Comment(b.title())
	var servers []draft.Value
	names, known, backups := draft.Names{}, acl.Upstream{Name: b.upstream}, 0
	for _, s := range b.servers {
		name := names.Take(s.name)
		servers, known.Servers = append(servers, c.spellServer(s, name)), append(known.Servers, name)
		if s.backup {
			if backups++; backups == 2 && b.settings["option allbackups"].line == 0 {
				c.Notice(s.line, "backups share the requests, as with option allbackups")
			}
		}
	}
	c.known.Upstreams = append(c.known.Upstreams, known)
	t.List("servers", servers)
	c.writeBalance(t, b)
	c.writeCookie(t, b)
	c.writeLink(t, b)
	c.writeCheck(t, b)
	retries := b.settings["retries"]
	t.Set(cmp.Or(retries.line, b.line), "retries", draft.Number(cmp.Or(retries.arg(1), "3")))
	t.Put("connect_timeout", b.timeouts["connect"].value())
	if b.http {
		t.Put("timeout", b.timeouts["server"].value())
	}
	t.Put("queue_timeout", b.timeouts["queue"].value())
	t.Put("tunnel_timeout", cmp.Or(b.timeouts["tunnel"], b.timeouts["server"]).value())
}

// balanceHeader carries what is hashed, where Larder has no method that hashes just that.
const balanceHeader = "X-Balance-Key"

func (c *converter) writeBalance(t *draft.Table, b *proxy) {
	d, ok := b.settings["balance"]
	if !ok {
		return
	}
	method, rest := d.arg(1), strings.Join(d.from(2), " ")
	switch {
	case rest == "" && (method == "roundrobin" || method == "static-rr"):
		method = "roundrobin"
	case rest == "" && (method == "random" || strings.HasPrefix(method, "random(")):
		method = "random"
	case rest == "" && (method == "leastconn" || method == "source"):
	case !b.http && (method == "uri" || method == "url_param" || strings.HasPrefix(method, "hdr(")):
		method = "roundrobin" // There is no request to hash, and HAProxy takes turns too.
	case rest == "" && strings.HasPrefix(method, "hdr("):
	case method == "uri" && (rest == "whole" || rest == "whole path-only" || rest == "path-only whole"):
	case method == "uri" && (rest == "" || rest == "path-only"):
		method = c.balanceBy(b, d.line, "path")
	case method == "url_param" && len(d.words) == 3:
		method = c.balanceBy(b, d.line, "url_param("+rest+")")
	case method == "hash" && len(d.words) == 3 && b.http:
		method = c.balanceBy(b, d.line, rest)
	default:
		c.lack(d.line, strings.Join(d.words, " "))
		return
	}
	t.Set(d.line, "balance", method)
}

func (c *converter) balanceBy(b *proxy, line int, sample string) (method string) {
	c.Notice(line, "what balance hashes is put into the header %s, which the servers see", balanceHeader)
	found := &condition{line: line, rows: [][]term{{{test: []string{sample, "-m", "found"}}}}}
	b.balanceSteps = []step{
		{directive{line, []string{"del-header", balanceHeader}}, nil},
		{directive{line, []string{"set-header", balanceHeader, "%[" + sample + "]"}}, found},
	}
	return "hdr(" + balanceHeader + ")"
}

func (c *converter) writeCookie(t *draft.Table, b *proxy) {
	d, ok := b.settings["cookie"]
	if !ok || !b.http {
		return
	}
	if !slices.Contains(d.from(2), "insert") {
		c.lack(d.line, "a cookie without insert")
		return
	}
	c.Notice(d.line, "the cookie gets Larder's own values and Path=/; HttpOnly, so each client is balanced anew once")
	c.options(d.line, d.from(2), draft.Set("domain maxidle maxlife attr"), func(name, _ string) {
		switch name {
		case "insert", "indirect", "nocache", "httponly", "dynamic":
		case "secure", "domain", "maxidle", "maxlife", "attr", "postonly", "preserve":
			c.ignore(d.line, "the cookie's "+name)
		default:
			c.lack(d.line, "the cookie's "+name)
		}
	})
	t.Set(d.line, "sticky_cookie", d.arg(1))
}

func (c *converter) writeCheck(t *draft.Table, b *proxy) {
	at := slices.IndexFunc(b.servers, func(s server) bool { return s.probe.on })
	if at < 0 {
		return
	}
	first := b.servers[at]
	for _, s := range b.servers {
		if s.probe.inter.line = first.probe.inter.line; s.probe != first.probe {
			c.Notice(s.line, "this server is checked like the one on line %d, since Larder has one check for a backend", first.line)
		}
	}
	check, line := c.checkRequest(b)
	check = check.With("interval", first.probe.inter.value().Data).With("timeout", b.timeouts["check"].value().Data)
	if first.probe.fall != "" {
		check = check.With("fall", draft.Number(first.probe.fall))
	}
	if first.probe.rise != "" {
		check = check.With("rise", draft.Number(first.probe.rise))
	}
	t.Set(cmp.Or(line, first.line), "check", check)
}

// hostAfterVersion finds the header in the old idiom HTTP/1.1\r\nHost:\ example.com.
var hostAfterVersion = regexp.MustCompile(`(?i)^HTTP/1\.[01](?:\r\nHost: *(\S+))?$`)

func (c *converter) checkRequest(b *proxy) (check draft.Inline, line int) {
	d, ok := b.settings["option httpchk"]
	if !ok {
		return nil, 0
	}
	method, path, host := "OPTIONS", cmp.Or(d.arg(2), "/"), ""
	if len(d.words) > 3 {
		method, path = d.arg(2), d.arg(3)
	}
	if match := hostAfterVersion.FindStringSubmatch(strings.Join(d.from(4), " ")); match != nil {
		host = match[1]
	} else if len(d.words) > 4 {
		c.lack(d.line, "headers other than Host in a check")
	}
	send := b.settings["http-check send"]
	for words := send.from(2); len(words) > 0; words = words[min(2, len(words)):] {
		switch part := (directive{words: words}); {
		case part.arg(0) == "meth":
			method = part.arg(1)
		case part.arg(0) == "uri":
			path = part.arg(1)
		case part.arg(0) == "hdr" && strings.EqualFold(part.arg(1), "Host"):
			host, words = part.arg(2), words[1:]
		case part.arg(0) != "ver":
			c.lack(send.line, "http-check send with more than meth, uri, ver and hdr Host")
		}
	}
	if method != "GET" {
		c.Notice(d.line, "the check asks by GET, and not by %s", method)
	}
	if check = check.With("path", path); host != "" {
		check = check.With("host", host)
	}
	if expect, ok := b.settings["http-check expect"]; ok {
		check = check.With("status", c.expectedStatuses(expect))
	}
	return check, d.line
}

func (c *converter) expectedStatuses(d directive) (statuses []int) {
	words := d.from(2)
	negated := d.arg(2) == "!"
	if negated {
		words = words[1:]
	}
	var matches func(status int) bool
	if len(words) == 2 && words[0] == "status" {
		matches = func(status int) bool { return inRanges(words[1], status) }
	} else if len(words) == 2 && words[0] == "rstatus" {
		if pattern, err := regexp.Compile(words[1]); err == nil {
			matches = func(status int) bool { return pattern.MatchString(strconv.Itoa(status)) }
		}
	}
	if matches == nil {
		c.lack(d.line, "an http-check expect of anything but a status")
		return []int{200}
	}
	for status := 200; status < 600 && c.Spend(len(words[1])/16); status++ {
		if matches(status) != negated {
			statuses = append(statuses, status)
		}
	}
	return statuses
}

// inRanges reads a list such as "200,300-310".
func inRanges(list string, n int) bool {
	for item := range strings.SplitSeq(list, ",") {
		from, to, _ := strings.Cut(item, "-")
		first, _ := strconv.Atoi(from)
		last, _ := strconv.Atoi(cmp.Or(to, from))
		if first <= n && n <= last {
			return true
		}
	}
	return false
}
