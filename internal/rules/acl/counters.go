package acl

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
)

func (t keywordTable) addCounters() {
	t.add("be_conn", 1, namedCounter(NeedsUpstreamConns, (*Scope).upstreamIndex, Load.UpstreamConns))
	t.add("be_sess_rate", 1, namedCounter(NeedsUpstreamRate, (*Scope).upstreamIndex, Load.UpstreamRate))
	t.add("nbsrv", 1, namedCounter(NeedsServers, (*Scope).upstreamIndex, Load.UsableServers))
	t.add("fe_conn", 1, namedCounter(NeedsListenerConns, (*Scope).listenerIndex, Load.ListenerConns))
	t.add("fe_sess_rate", 1, namedCounter(NeedsListenerRate, (*Scope).listenerIndex, Load.ListenerRate))
	t.add("srv_is_up", 1, serverSample)
	t.add("so_name", 0, listenerName)

	// HAProxy's argument names a stick table. There is one table here, so any name means that one.
	t.add("src_conn_cur", 1, sourceCounter(NeedsSourceConns, Load.SourceConns))
	t.add("src_conn_rate", 1, sourceCounter(NeedsSourceConnRate, Load.SourceConnRate))
	t.add("src_http_req_rate", 1, sourceCounter(NeedsSourceRequestRate, Load.SourceRequestRate))
	t.add("src_bytes_out_rate", 1, sourceCounter(NeedsSourceBytesRate, Load.SourceBytesRate))
}

func namedCounter(needs Needs, resolve func(*Scope, string) (int, error), read func(Load, int) int64) builder {
	return func(s *Scope, c call) (smp sample, err error) {
		index := Own
		if name := c.arg(0); name != "" {
			index, err = resolve(s, name)
		}
		return numberSample(needs, func(e *Env) (int64, bool) {
			if e.Load == nil {
				return 0, false
			}
			return read(e.Load, index), true
		}), err
	}
}

func sourceCounter(needs Needs, read func(Load, netip.Addr) int64) builder {
	return fixed(numberSample(needs, func(e *Env) (int64, bool) {
		if e.Load == nil || !e.Src.IsValid() {
			return 0, false
		}
		return read(e.Load, e.Src), true
	}))
}

func serverSample(s *Scope, c call) (sample, error) {
	upstream, server, err := s.serverIndex(c.arg(0))
	return boolSample(NeedsServers, func(e *Env) bool { return e.Load != nil && e.Load.ServerUp(upstream, server) }), err
}

// listenerName reads Load, but needs no counter, and is known as soon as the request is.
func listenerName(s *Scope, _ call) (sample, error) {
	names := make([][]byte, len(s.Listeners))
	for at, name := range s.Listeners {
		if name != "" {
			names[at] = []byte(name)
		}
	}
	return textSample(0, func(e *Env) []byte {
		if e.Load == nil {
			return nil
		}
		if at := e.Load.OwnListener(); at >= 0 && at < len(names) {
			return names[at]
		}
		return nil
	}), nil
}

func (s *Scope) listenerIndex(name string) (int, error) {
	return choose("listener", name, s.Listeners)
}

func (s *Scope) upstreamIndex(name string) (int, error) {
	names := make([]string, len(s.Upstreams))
	for at, upstream := range s.Upstreams {
		names[at] = upstream.Name
	}
	return choose("upstream", name, names)
}

// serverIndex resolves UPSTREAM/SERVER, or a SERVER that only one upstream has.
func (s *Scope) serverIndex(name string) (upstream, server int, err error) {
	upstreamName, serverName, qualified := strings.Cut(name, "/")
	switch {
	case name == "" || qualified && serverName == "":
		err = errors.New(`"srv_is_up" needs the name of a server, as in srv_is_up(UPSTREAM/SERVER)`)
	case qualified:
		upstream, err = s.upstreamIndex(upstreamName)
	default:
		serverName = name
		upstream, err = s.ownerOf(name)
	}
	if err != nil {
		return 0, 0, err
	}
	server, err = choose("server", serverName, s.Upstreams[upstream].Servers)
	return upstream, server, err
}

func (s *Scope) ownerOf(server string) (int, error) {
	owner := -1
	var all []string
	for at, upstream := range s.Upstreams {
		all = append(all, upstream.Servers...)
		if !slices.Contains(upstream.Servers, server) {
			continue
		}
		if owner >= 0 {
			return 0, fmt.Errorf("several upstreams have a server %q; say which, as in srv_is_up(%s/%s)", server, upstream.Name, server)
		}
		owner = at
	}
	_, err := choose("server", server, all)
	return owner, err
}
