package e2e

import (
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"strings"
	"time"
)

// A soakPurge is one way to be rid of files.
type soakPurge struct {
	kind string
	soakRequest
	covers func(*soakFile) bool
}

// purgesOf returns those that cover f: some with a few more files, and some with many.
func purgesOf(f *soakFile) (narrow, wide []soakPurge) {
	itself := func(g *soakFile) bool { return g == f }
	group := func(g *soakFile) bool { return g.group == f.group }
	route := func(g *soakFile) bool { return g.route == f.route }
	folder := func(g *soakFile) bool { return group(g) && route(g) }
	host := func(g *soakFile) bool { return g.host == f.host }
	bulk := func(kind string, covers func(*soakFile) bool, fields ...string) soakPurge {
		return soakPurge{kind, soakRequest{method: http.MethodDelete, target: "/larder", fields: fields}, covers}
	}
	direct := func(kind, method string) soakPurge {
		return soakPurge{kind, soakRequest{method: method, target: f.path, fields: []string{"Host: " + f.host}}, itself}
	}
	narrow = []soakPurge{
		direct("url", "PURGE"), direct("post", http.MethodPost),
		bulk("tag", itself, fmt.Sprint("tag: f", f.number)),
		bulk("path", itself, "path: "+f.path, "nuster-host: "+f.host),
		bulk("prefix", folder, fmt.Sprintf("prefix: /%s/g%d/", f.route, f.group)),
		bulk("glob", itself, fmt.Sprint("glob: /**/", f.number)),
		bulk("regex", func(g *soakFile) bool { return group(g) && host(g) }, fmt.Sprintf("regex: ^/[a-z]+/g%d/", f.group), "nuster-host: "+f.host),
		// What may be served stale still may be after a soft purge.
		bulk("soft", func(g *soakFile) bool { return folder(g) && g.cacheControl != soakStale },
			"soft: true", fmt.Sprintf("glob: /%s/g%d/*", f.route, f.group)),
	}
	return narrow, []soakPurge{
		bulk("route", route, "name: "+f.route), bulk("rule", route, "name: "+f.route+"-rule"),
		bulk("host", host, "nuster-host: "+f.host), bulk("tag", group, fmt.Sprint("tag: g", f.group)),
		{"rule replaced", soakRulePut(f.route+"-rule", fmt.Sprintf(`{"key": "host.uri", "memory": %t}`, f.route != "disk")), route},
	}
}

func soakRulePut(name, document string) soakRequest {
	return soakRequest{
		method: http.MethodPut, target: "/larder/rules/" + name,
		upload: func() io.Reader { return strings.NewReader(document) }, length: int64(len(document)),
	}
}

// purge seldom covers many files, or the zones would never fill.
func (s *soak) purge(random *rand.Rand, f *soakFile) {
	if f.route == "nowhere" {
		return
	}
	purges, wide := purgesOf(f)
	if random.IntN(100) == 0 {
		purges = wide
	}
	s.carryOut(random, oneOf(random, purges...), f)
}

// purgeWidely takes the kinds in turn, since a short run would miss some by chance.
func (s *soak) purgeWidely(turn int) {
	f := s.files[s.random.IntN(len(soakRoutes)-1)]
	_, wide := purgesOf(f)
	s.carryOut(s.random, wide[turn%len(wide)], f)
}

// carryOut changes the files first, so that whatever outlives the purge is known by its version.
func (s *soak) carryOut(random *rand.Rand, p soakPurge, f *soakFile) {
	floors := s.changeAll(p.covers)
	x := s.send(oneOf(random, s.clients...), p.soakRequest)
	switch {
	case p.kind == "rule replaced" && s.refusedForRoom(x):
		return
	case x.failed():
		s.excuse(x, p.kind)
		return
	case p.kind == "post" && x.status == http.StatusNoContent:
		f.invalidate(floors[f], x.began)
	case x.status == http.StatusOK || p.kind == "url" && x.status == http.StatusNotFound:
		raiseFloors(floors)
	default:
		s.fail("an unexpected status: %v", x)
	}
	s.count("purge", p.kind)
}

func (s *soak) changeAll(covers func(*soakFile) bool) map[*soakFile]int64 {
	versions := map[*soakFile]int64{}
	for _, f := range s.files {
		if covers(f) {
			versions[f] = f.change()
			raiseTo(&f.agreed, versions[f])
		}
	}
	return versions
}

func raiseFloors(floors map[*soakFile]int64) {
	for f, version := range floors {
		raiseTo(&f.floor, version)
	}
}

// purgeAll is for a time without load.
func (s *soak) purgeAll() {
	floors := s.changeAll(func(*soakFile) bool { return true })
	s.manage(http.MethodDelete, "/larder", "name: *")
	raiseFloors(floors)
	s.manage(http.MethodDelete, "/larder", "mode: nosql", "nuster-host: *")
	for _, v := range s.values {
		v.settle(v.issue(soakDeletion))
	}
}

func (f *soakFile) invalidate(floor int64, began time.Time) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.invalidated, f.invalidAt = floor, began
}

func (f *soakFile) invalidation() (floor int64, began time.Time) {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.invalidated, f.invalidAt
}
