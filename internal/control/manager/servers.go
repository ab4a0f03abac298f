package manager

import (
	"fmt"
	"net/http"
	"path"
	"strings"

	"larder/internal/origin/group"
)

// setServer takes "UPSTREAM/NAME". The name of a server on a Unix socket may have slashes of its own,
// and is compared as normalised, since the request's path has been.
func (m *Manager) setServer(w http.ResponseWriter, r *http.Request, target string) error {
	word := r.Header.Get("State")
	state, ok := group.ParseState(strings.ToLower(word))
	if !ok {
		return badRequest("state: %q is none of ready, drain and down", word)
	}
	group, name, _ := strings.Cut(target, "/")
	for _, u := range m.config.Upstreams {
		if u.Name != group {
			continue
		}
		for _, s := range u.Servers {
			if path.Clean(s.Name) == path.Clean(name) && m.Setup.Upstream(u.Index).SetState(s.Name, state) {
				fmt.Fprintln(w, "ok")
				return nil
			}
		}
		return refuse(http.StatusNotFound, "upstream %q has no server %q", group, name)
	}
	return refuse(http.StatusNotFound, "there is no upstream %q", group)
}

func (m *Manager) upstreamObjects() object {
	upstreams := object{}
	for _, u := range m.config.Upstreams {
		g, servers := m.Setup.Upstream(u.Index), object{}
		for i, s := range g.Stats() {
			origin := &u.Servers[i]
			servers[s.Name] = object{
				"address": origin.Address.String(), "weight": origin.Weight, "backup": origin.Backup,
				"state": s.State.String(), "health": s.Health, "active": s.Active, "requests": s.Requests, "failures": s.Failures,
			}
		}
		upstreams[u.Name] = object{"queued": g.Queued(), "servers": servers}
	}
	return upstreams
}
