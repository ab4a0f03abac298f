package config

import (
	"errors"
	"log/slog"
	"strings"
	"time"
)

const defaultBind = "127.0.0.1:8080"

func readServer(t *table) Server {
	defer t.done()
	return Server{
		Loops:          t.get("loops").integer(0, 0, 1024),
		MaxConnections: t.get("max_connections").integer(0, 0, 100_000_000),
		MaxHeaderSize:  int(t.get("max_header_size").size(64*kib, 1*kib, 1*mib)),
		HeaderTimeout:  t.get("header_timeout").positiveDuration(10*time.Second, ""),
		ClientTimeout:  t.get("client_timeout").positiveDuration(time.Minute, ""),
		DrainTimeout:   t.get("drain_timeout").duration(30*time.Second, ""),
		TrustedProxies: parsedList(t.get("trusted_proxies").list(), withEnv(parseNetwork)),
		StateDir:       readDir(t.get("state_dir"), "changes to rules end with the process"),
	}
}

func readLog(t *table) Log {
	defer t.done()
	levels := [...]slog.Level{slog.LevelDebug, slog.LevelInfo, slog.LevelWarn, slog.LevelError}
	level := levels[t.get("level").choice(1, "debug", "info", "warn", "error")]
	file, _ := parsed(t.get("file"), withEnv(func(path string) (string, error) {
		if path == "" || path == "-" {
			return "", errors.New("must name a file; without this key the log goes to standard error")
		}
		return resolvePath(path, t.source.dir), nil
	}))
	return Log{Level: level, File: file}
}

func readBind(v value) (Address, bool) {
	return measure(v, "one address in quotes", withEnv(func(text string) (Address, error) {
		return ParseBind(text, v.source.dir)
	}))
}

func (a Address) picksPort() bool { return a.Network == "tcp" && strings.HasSuffix(a.Addr, ":0") }

func (l *loader) readListeners(v value) {
	binds := map[Address]value{}
	for _, t := range v.tables() {
		listener := &Listener{Index: len(l.Listeners)}
		bind := t.require("bind", `"`+defaultBind+`"`)
		address, ok := readBind(bind)
		listener.Bind = address
		if first, taken := binds[address]; ok && taken && !address.picksPort() {
			bind.fail("%s is already bound on line %d; remove one of the two listeners", address, first.at.line)
		}
		binds[address] = bind

		name := t.get("name")
		if listener.Name, ok = parsed(name, parseName); ok {
			l.listeners.declare(name, listener.Name, listener)
		}
		t.get("mode").choice(0, "http")
		if proxied := t.get("proxy_protocol"); proxied.toggle(false) {
			proxied.fail("%v; write false", Unsupported(proxied.kind+"=true"))
		}
		t.done()
		l.Listeners = append(l.Listeners, listener)
	}
	if len(l.Listeners) == 0 {
		l.Listeners = []*Listener{{Bind: Address{Network: "tcp", Addr: defaultBind}}}
	}
}
