package haproxy

import (
	"cmp"
	"os"
	"strconv"
	"strings"
	"time"

	"larder/internal/config/load/importer/draft"
)

type global struct {
	settings     map[string]directive // by their first word
	accessLog    draft.Value
	cache, nosql store
	manager      manager
}

func (g *global) text(name string) string { return g.settings[name].arg(1) }

var (
	globalSettings = draft.Set(`maxconn nbthread pidfile chroot user uid group gid crt-base ca-base ssl-server-verify hard-stop-after`)
	globalTuning   = draft.Set(`master-worker nbproc cpu-map thread-groups thread-group ulimit-n quiet debug description node
		spread-checks max-spread-checks maxpipes noepoll nokqueue nopoll nosplice nogetaddrinfo noreuseport busy-polling
		log-tag log-send-hostname stats server-state-file server-state-base maxsslconn maxzlibmem maxcomprate maxcompcpuusage
		maxconnrate maxsessrate maxsslrate ssl-default-bind-ciphers ssl-default-bind-ciphersuites ssl-default-bind-curves
		ssl-default-bind-options ssl-default-server-ciphers ssl-default-server-ciphersuites ssl-default-server-options
		ssl-dh-param-file ssl-engine ssl-mode-async ssl-load-extra-files ssl-skip-self-issued-ca mworker-max-reloads
		set-dumpable strict-limits insecure-fork-wanted insecure-setuid-wanted localpeer zero-warning grace close-spread-time
		expose-experimental-directives numa-cpu-mapping fd-hard-limit h1-case-adjust h1-case-adjust-file`)
)

func (c *converter) readGlobal(d directive) {
	switch name := d.words[0]; {
	case globalSettings[name]:
		if c.global.settings == nil {
			c.global.settings = map[string]directive{}
		}
		if c.arity(d, 1) {
			c.global.settings[name] = d
		}
	case name == "nuster":
		c.readGlobalNuster(d)
	case name == "log":
		c.readLog(d)
	case name == "setenv", name == "presetenv":
		c.readEnv(d)
	case name == "daemon":
		c.Notice(d.line, "daemon has no effect: Larder stays in the foreground, so start it from a service manager")
	case name == "no" && globalTuning[d.arg(1)]:
		c.ignore(d.line, "no "+d.arg(1))
	case globalTuning[name], strings.HasPrefix(name, "tune."), strings.HasPrefix(name, "profiling."):
		c.ignore(d.line, name)
	default:
		unknown(c, d.line, "global directive", name, globalSettings)
	}
}

func (c *converter) readEnv(d directive) {
	_, inherited := os.LookupEnv(d.arg(1))
	_, set := c.env[d.arg(1)]
	if c.arity(d, 2) && (d.words[0] == "setenv" || !inherited && !set) {
		c.env[d.arg(1)] = d.arg(2)
	}
}

func (c *converter) readLog(d directive) {
	switch d.arg(1) {
	case "global":
	case "stdout", "fd@1", "stderr", "fd@2":
		c.global.accessLog = d.value("-")
		c.Notice(d.line, "requests are logged to standard output in the combined format, and all else to standard error")
	default:
		c.Notice(d.line, "log has no effect: Larder speaks no syslog, and logs requests to the file that log.access names")
	}
}

func (c *converter) writeServer() {
	t := c.Table(0, "server", "")
	set := func(key, name string, read func(string) any) {
		if d, ok := c.global.settings[name]; ok {
			t.Set(d.line, key, read(d.arg(1)))
		}
	}
	text := func(s string) any { return s }
	set("loops", "nbthread", draft.Number)
	set("max_connections", "maxconn", draft.Number)
	set("pidfile", "pidfile", text)
	set("chroot", "chroot", text)
	t.Put("user", c.user())
	if d, ok := c.global.settings["hard-stop-after"]; ok {
		t.Put("drain_timeout", c.readTime(d.line, d.arg(1)).value())
	}
	t.Put("client_timeout", c.longest("client").value())
	t.Put("header_timeout", c.longest("http-request").value())
	c.Table(0, "log", "").Put("access", c.global.accessLog)
}

func (c *converter) user() draft.Value {
	g := &c.global
	user, group := cmp.Or(g.text("user"), g.text("uid")), cmp.Or(g.text("group"), g.text("gid"))
	line := max(g.settings["user"].line, g.settings["uid"].line)
	switch {
	case user == "" && group != "":
		c.Fail(max(g.settings["group"].line, g.settings["gid"].line), "Larder changes its group only with its user; add a user")
		return draft.Value{}
	case user == "":
		return draft.Value{}
	case group != "":
		user += ":" + group
	}
	return draft.Value{Line: line, Data: user}
}

// longest picks among the frontends' time-outs, since Larder has one for all its listeners.
func (c *converter) longest(name string) (most timeout) {
	for _, f := range c.frontends {
		t := f.timeouts[name]
		if !f.http || t.line == 0 {
			continue
		}
		if most.line != 0 && t.length != most.length {
			c.Notice(t.line, "timeout %s differs among the frontends, and the longest holds for all", name)
		}
		if t.length > most.length {
			most = t
		}
	}
	return most
}

// timeout is absent with line 0.
type timeout struct {
	line   int
	length time.Duration
}

func (t timeout) value() draft.Value {
	if t.line == 0 {
		return draft.Value{}
	}
	return draft.Value{Line: t.line, Data: draft.Time(t.length)}
}

// forever is about the longest time that HAProxy takes, and stands for its 0.
const forever = 24 * 24 * time.Hour

var timeUnits = map[string]time.Duration{
	"us": time.Microsecond, "": time.Millisecond, "ms": time.Millisecond, "s": time.Second, "m": time.Minute,
	"h": time.Hour, "d": 24 * time.Hour,
}

func (c *converter) readTime(line int, text string) timeout {
	digits := strings.TrimRight(text, "usmhd")
	unit := timeUnits[text[len(digits):]]
	n, err := strconv.ParseUint(digits, 10, 63)
	switch {
	case err != nil || unit == 0:
		c.Fail(line, "%q is not a time; write milliseconds, or a whole number and one of us, ms, s, m, h and d", text)
		return timeout{}
	case n == 0 || time.Duration(n) > forever/unit:
		return timeout{line, forever}
	}
	return timeout{line, time.Duration(n) * unit}
}
