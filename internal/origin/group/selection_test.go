package group

import (
	"cmp"
	"errors"
	"log/slog"
	"net/netip"
	"strings"
	"testing"
	"time"

	"larder/httpparse"
	"larder/internal/config/load"
	"larder/internal/origin"
	"larder/internal/rules/acl"
	"larder/netpoll"
)

const threeServers = `servers = [
	{ name = 'a', address = '127.0.0.1:1', max_fails = 1, fail_timeout = 3600 },
	{ name = 'b', address = '127.0.0.1:2', max_fails = 1, fail_timeout = 3600 },
	{ name = 'c', address = '127.0.0.1:3', max_fails = 1, fail_timeout = 3600 },
]
`

var (
	methods     = strings.Fields("roundrobin leastconn random source uri hdr(host)")
	errScripted = &httpparse.Error{Status: 502, Reason: "scripted"}
)

// A rig is a group with one selector. Nothing is dialled, and the test stands in for the loop, which does not run.
type rig struct {
	*Group
	t        *testing.T
	selector *Selector
}

func newRig(t *testing.T, text string) *rig {
	t.Helper()
	log := slog.New(slog.DiscardHandler)
	cfg, parseErr := load.Parse("c.toml", []byte("[[route]]\nupstream = 'u'\n[upstream.u]\n"+text))
	loop, err := netpoll.NewLoop(log)
	if err := errors.Join(parseErr, err); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		loop.Stop()
		_ = loop.Run() // It only releases what the loop holds.
	})
	g := New(t.Context(), cfg.Upstreams[0], log)
	return &rig{Group: g, t: t, selector: g.NewSelector(loop)}
}

// server returns the one with a name of one letter.
func (r *rig) server(name string) *Server { return r.servers[name[0]-'a'] }

// request prefers and avoids servers by name, and has the cookie of another. Each may be empty.
func (r *rig) request(prefer, cookie, avoid string) *origin.Request {
	head, out := "GET /a?b HTTP/1.1\r\nHost: a\r\n", &origin.Request{Src: netip.MustParseAddrPort("127.0.0.1:9")}
	if prefer != "" {
		out.Prefer = r.server(prefer).id
	}
	if cookie != "" {
		head += "Cookie: a=b; SRV=" + r.server(cookie).cookie + "\r\n"
	}
	for _, name := range avoid {
		out.Avoid = append(out.Avoid, r.server(string(name)).id)
	}
	out.Env = &acl.Env{Request: new(httpparse.Request)}
	if _, err := new(httpparse.HeadParser).Request(out.Env.Request, []byte(head+"\r\n"), 1024); err != nil {
		r.t.Fatal(err)
	}
	return out
}

type idler struct{}

func (idler) Run()   {}
func (idler) Abort() {}

func (r *rig) start(req *origin.Request) *Selection {
	s := new(Selection)
	s.Start(r.selector, req, r.selector.loop.NewTask(idler{}))
	s.Next(nil)
	return s
}

// order returns the names of the servers that a call tries if each fails it, and what it ends with.
func (r *rig) order(req *origin.Request) (names string, failure *httpparse.Error) {
	s := r.start(req)
	defer s.Close()
	for {
		server, failure := s.Server()
		if server == nil {
			return names, failure
		}
		names += server.Name
		s.Next(errScripted)
	}
}

func TestThePreferredServerIsAskedFirstAndTheCookiesNext(t *testing.T) {
	for _, method := range methods {
		r := newRig(t, threeServers+"sticky_cookie = 'SRV'\nbalance = '"+method+"'")
		for _, want := range []string{"abc", "cba", "bca", "bac"} {
			if got, _ := r.order(r.request(want[:1], want[1:2], "")); got != want {
				t.Errorf("%s tries %s, not %s", method, got, want)
			}
		}
	}
}

func TestAPreferenceForAServerThatIsNotFitIsIgnored(t *testing.T) {
	for name, spoil := range map[string]func(*rig, *origin.Request){
		"down":     func(r *rig, _ *origin.Request) { r.SetState("a", Down) },
		"draining": func(r *rig, _ *origin.Request) { r.SetState("a", Drain) },
		"resting":  func(r *rig, _ *origin.Request) { r.recordFailure(r.server("a"), time.Now()) },
		"avoided":  func(_ *rig, req *origin.Request) { req.Avoid = []origin.ServerID{req.Prefer} },
		"unknown":  func(_ *rig, req *origin.Request) { req.Prefer++ },
	} {
		r := newRig(t, threeServers+"sticky_cookie = 'SRV'")
		req := r.request("a", "c", "")
		spoil(r, req)
		if got, _ := r.order(req); !strings.HasPrefix(got, "c") {
			t.Errorf("%s: the order is %s", name, got)
		}
	}
}

func TestAnAvoidedServerIsNeverAsked(t *testing.T) {
	for _, method := range methods {
		r := newRig(t, threeServers+"retries = 1\nsticky_cookie = 'SRV'\nbalance = '"+method+"'")
		if got, failure := r.order(r.request("", "b", "b")); got != "ac" && got != "ca" || failure != errScripted {
			t.Errorf("%s without b tries %s, and ends with %v", method, got, failure)
		}
		if got, failure := r.order(r.request("a", "b", "abc")); got != "" || failure != errNoServer {
			t.Errorf("%s without any tries %q, and ends with %v", method, got, failure)
		}
	}
}

func TestACallThatWaitsForOneServerHoldsUpNoOther(t *testing.T) {
	for name, req := range map[string][2]string{"prefer": {"a", ""}, "avoid": {"", "b"}} {
		r := newRig(t, "servers = [{ name = 'a', address = '127.0.0.1:1', max_connections = 1 }, { name = 'b', address = '127.0.0.1:2', max_connections = 1 }]")
		onA, onB := r.start(r.request("a", "", "")), r.start(r.request("b", "", ""))
		forA, forAny := r.start(r.request(req[0], "", req[1])), r.start(r.request("", "", ""))
		onB.Close()
		if got, _ := forAny.Server(); got != r.server("b") || r.Queued() != 1 {
			t.Errorf("%s: the later call has not got b, or the earlier does not wait", name)
		}
		onA.Close()
		if got, _ := forA.Server(); got != r.server("a") {
			t.Errorf("%s: the earlier call has not got a", name)
		}
	}
}

func TestACookieIsDueWhenAnotherServerThanItsOwnHasAnswered(t *testing.T) {
	r := newRig(t, threeServers+"sticky_cookie = 'SRV'")
	forB := "Set-Cookie: SRV=" + r.server("b").cookie + "; Path=/; HttpOnly\r\n"
	for cookie, want := range map[string]string{"": forB, "a": forB, "b": ""} {
		s := r.start(r.request("b", cookie, ""))
		before := s.Source().SetCookie
		s.Succeeded()
		if got := s.Source().SetCookie; before != "" || got != want {
			t.Errorf("with the cookie of %s: %q before the answer and %q after it", cmp.Or(cookie, "none"), before, got)
		}
		s.Close()
	}
}

func TestTheSourceIsTheLastServerTriedAndItsIDOutlastsAReload(t *testing.T) {
	r, reloaded := newRig(t, threeServers+"retries = 0"), newRig(t, "servers = [{ name = 'c', address = '127.0.0.1:9' }]")
	s := r.start(r.request("c", "", ""))
	s.Next(errScripted)
	if got, want := s.Source(), (origin.Source{Name: "u", Server: "c", ID: reloaded.servers[0].id}); got != want || got.ID == 0 {
		t.Errorf("got %+v, want %+v", got, want)
	}
	if got := r.start(r.request("", "", "abc")).Source(); got != (origin.Source{Name: "u"}) {
		t.Errorf("with no server tried it is %+v", got)
	}
}

func TestBusyLoopKeepsTheSharesByItself(t *testing.T) {
	r := newRig(t, "servers = ['127.0.0.1:1', { address = '127.0.0.1:2', weight = 3 }]")
	s := &Selection{selector: r.selector}
	r.selector.calls = ownTurnsFrom
	r.mu.Lock() // It must not be needed.
	defer r.mu.Unlock()
	var picks [2]int
	for range 40 {
		picks[s.chooseUncounted(time.Time{})]++
	}
	if picks != [2]int{10, 30} {
		t.Errorf("the picks are %v", picks)
	}
}

func TestChoosingAllocatesNothing(t *testing.T) {
	for _, method := range methods {
		r := newRig(t, threeServers+"sticky_cookie = 'SRV'\nbalance = '"+method+"'")
		req, s := r.request("a", "b", "ab"), new(Selection)
		if n := testing.AllocsPerRun(100, func() {
			s.Start(r.selector, req, nil)
			s.Next(nil)
			s.Succeeded()
			s.Close()
		}); n != 0 {
			t.Errorf("%s allocates %v times", method, n)
		}
	}
}
