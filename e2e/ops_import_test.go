package e2e

import (
	"context"
	"encoding/binary"
	"fmt"
	"net"
	"net/http"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"
	"unicode/utf16"
)

// bothWays runs a scenario on another program's file as it is, and on what larder import makes of it.
func bothWays(t *testing.T, scenario func(t *testing.T, run func(listeners int, text string) *larder)) {
	t.Parallel()
	for _, way := range []string{"as it is", "imported"} {
		t.Run(way, func(t *testing.T) {
			t.Parallel()
			scenario(t, func(listeners int, text string) *larder {
				dir := t.TempDir()
				path := writeFile(t, dir, "old", text)
				if way == "imported" {
					var notices strings.Builder
					cmd := exec.Command(larderPath, "import", path)
					cmd.Stderr = &notices
					printed, err := cmd.Output()
					if err != nil {
						t.Fatalf("%v: %s", err, &notices)
					}
					path = writeFile(t, dir, "config.toml", string(printed))
				}
				return launch(t, exec.Command(larderPath, "-f", path), listeners)
			})
		})
	}
}

const nusterShop = `global
    master-worker
    nuster cache on data-size 8m dict-cleaner 10
    nuster nosql on data-size 4m
    nuster manager on purge-method EVICT
defaults
    mode http
    timeout server 5000
frontend first
    bind 127.0.0.1:0
    acl special path_beg /kv/
    use_backend values if special
    use_backend other if { path_beg /other/ }
    http-response set-header X-Hit yes if { nuster.cache.hit }
    default_backend shop
frontend second
    bind 127.0.0.1:0
    default_backend shop
backend shop
    nuster cache on
    acl special path /special
    nuster rule marked if { res.hdr(X-Keep) yes }
    nuster rule main key method.path.param_id if { path_beg /item }
    nuster rule codes/special code 404 if special
    nuster rule search key method.uri.body if { path /search }
    nuster rule stale ttl 1 use-stale 60 if { path /stale }
    nuster rule popular ttl 1 extend 1,1,97,99 if { path /popular }
    server s %[1]s
backend other
    nuster cache on
    nuster rule main unless { res.hdr(X-Mine) -m found }
    server s %[1]s
backend values
    nuster nosql on
    nuster rule main key GET.uri.header_User
`

func TestNusterRulesCacheWithNustersDefaults(t *testing.T) {
	bothWays(t, func(t *testing.T, run func(int, string) *larder) {
		p := run(2, fmt.Sprintf(nusterShop, newOrigin(t, numbered()).addr))
		p.get("/item?id=1", replying("Cache-Control: private, no-store", "Set-Cookie: a=1")...).wantBody("1").wantHeader("Set-Cookie", "a=1")
		p.get("/item?id=1&x=2").wantBody("1").wantHeader("Set-Cookie").wantHeader("X-Hit", "yes")
		p.at(1).get("/item?id=1").wantBody("1").wantHeader("X-Hit")
		p.get("/item?id=2").wantBody("2")
		p.do(http.MethodPost, "/search", "tea").wantBody("3")
		p.do(http.MethodPost, "/search", "tea").wantBody("3")
		p.do(http.MethodPost, "/search", "jam").wantBody("4")
		p.wantKept(false, "/item?id=3", "X-Status: 404")
		p.wantKept(true, "/special", "X-Status: 404")
		p.wantKept(false, "/plain", replying("Cache-Control: max-age=60")...)
		p.wantKept(true, "/marked", replying("X-Keep: yes")...)
		p.wantKept(true, "/other/a")
		p.wantKept(false, "/other/b", replying("X-Mine: 1")...)
	})
}

func TestNusterLifetimesAndStaleUse(t *testing.T) {
	bothWays(t, func(t *testing.T, run func(int, string) *larder) {
		p := run(2, fmt.Sprintf(nusterShop, newOrigin(t, numbered()).addr))
		p.get("/stale").wantBody("1")
		p.get("/popular").wantBody("2")
		p.get("/item").wantBody("3")
		time.Sleep(1100 * time.Millisecond)
		p.get("/stale", "X-Status: 503").wantStatus(http.StatusOK).wantBody("1")
		p.get("/item").wantBody("3")
		if p.get("/popular").hasCache("hit") {
			t.Error("an object that nobody used is still served after its ttl")
		}
		p.get("/nuster/rules/popular").wantText(`"extend"`, "97")
	})
}

func TestNusterValuesAndManager(t *testing.T) {
	bothWays(t, func(t *testing.T, run func(int, string) *larder) {
		p := run(2, fmt.Sprintf(nusterShop, newOrigin(t, numbered()).addr))
		p.do(http.MethodPost, "/kv/a", "tea", "User: ann").wantStatus(http.StatusOK)
		p.get("/kv/a", "User: ann").wantBody("tea")
		p.get("/kv/a", "User: bob").wantStatus(http.StatusNotFound)

		p.at(1).get("/item").wantBody("1")
		p.do("EVICT", "/item", "").wantStatus(http.StatusOK)
		p.at(1).get("/item").wantBody("2")
		p.do(http.MethodDelete, "/nuster", "", "name: shop").wantHeader("Purged", "1")
		p.get("/item").wantBody("3")
		p.do(http.MethodPost, "/nuster", "", "name: main", "state: disable").wantStatus(http.StatusOK)
		p.at(1).get("/item").wantBody("4")
		p.get("/nuster").wantText("**PROXY cache shop**", "**PROXY nosql values**", "shop.rule.codes_special:", "state=off", "ttl=0")
		wantCommand(t, ".", 0, "The configuration is valid", "-Ws", "-S", "master.sock", "-c", "-f", p.cmd.Args[2])
	})
}

// haproxyGates has the sockets of three frontends and the address of an origin to fill in.
const haproxyGates = `defaults
    mode http
    timeout connect 5s
    timeout client 5s
    timeout server 5s
userlist staff
    user ann insecure-password "a b#c"
frontend outer
    bind %[1]s
    acl x hdr(X-Pass) -m found
    redirect prefix /new code 301 if { path_beg /old }
    http-request allow if x
    http-request deny if { path_beg /private /old/secret }
    http-response add-header Via-Section outer
    use_backend a if { path_beg /b/a }
    use_backend b if { path_beg /b } !{ query c } || { path_end .b }
    use_backend a unless { path_beg /none } x
frontend inner
    bind %[2]s
    monitor-uri /up
    http-request set-header X-Pass forced
    use_backend a if { path_end .b }
    default_backend b
listen both
    bind %[3]s
    http-request return status 202 if { path /none }
    use_backend b if { path_beg /b }
    server s %[4]s
backend a
    acl x path_end /shut
    http-request deny deny_status 429 if x
    http-response add-header Via-Section a
    http-response allow if { status 200 }
    http-response add-header Via-Section late
    server s %[4]s
backend b
    http-request auth realm 'The staff' if { path_end /staff } !{ http_auth(staff) }
    http-request deny deny_status 410 if { path_end /shut } { hdr(X-Pass) forced }
    http-response add-header Via-Section b
    server s %[4]s
`

func TestRoutingAndAccessAreHAProxys(t *testing.T) {
	bothWays(t, func(t *testing.T, run func(int, string) *larder) {
		o, dir := newOrigin(t, reply("page")), t.TempDir()
		sockets := []string{filepath.Join(dir, "0"), filepath.Join(dir, "1"), filepath.Join(dir, "2")}
		config := writeFile(t, dir, "haproxy.cfg", fmt.Sprintf(haproxyGates, sockets[0], sockets[1], sockets[2], o.addr))
		spawn(t, exec.Command(needProgram(t, "haproxy"), "-db", "-f", config))
		p := run(3, fmt.Sprintf(haproxyGates, "127.0.0.1:0", "127.0.0.1:0", "127.0.0.1:0", o.addr))
		for i, socket := range sockets {
			haproxy := &larder{process: p.process, addr: "haproxy", client: socketClient(t, socket)}
			eventually(t, "HAProxy answers", func() bool {
				_, err := haproxy.try(http.MethodGet, "/", "")
				return err == nil
			})
			for _, target := range strings.Fields("/ /up /none /b /b?c /b/a /x.b /private /private/shut /b/shut /b/staff /old/x?y /old/secret") {
				for _, field := range []string{"X-Other: 1", "X-Pass: 1", "Authorization: Basic YW5uOmEgYiNj"} {
					if got, want := outcomeOf(p.at(i).get(target, field)), outcomeOf(haproxy.get(target, field)); got != want {
						t.Errorf("frontend %d, %s with %s: got %s, and HAProxy gives %s", i, target, field, got, want)
					}
				}
			}
		}
	})
}

func socketClient(t *testing.T, socket string) *http.Client {
	client := newClient(t)
	client.Transport = &http.Transport{DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, "unix", socket)
	}}
	t.Cleanup(client.CloseIdleConnections)
	return client
}

// outcomeOf leaves out the sections of an answer that no origin gave, since HAProxy's response rules skip those.
func outcomeOf(r *response) string {
	outcome := fmt.Sprint(r.StatusCode, r.Header["Location"], r.Header["Www-Authenticate"])
	if r.body == "page" {
		outcome += fmt.Sprint(r.Header["Via-Section"])
	}
	return outcome
}

func TestManagerKeepsTheGuardOfTheOldFile(t *testing.T) {
	bothWays(t, func(t *testing.T, run func(int, string) *larder) {
		p := run(1, `global
			nuster cache on
			nuster manager on
		listen web
			mode http
			bind 127.0.0.1:0
			http-request deny if { method PURGE } !{ src 10.0.0.0/8 }`)
		p.do("PURGE", "/", "").wantStatus(http.StatusForbidden)
		p.do(http.MethodDelete, "/nuster", "", "name: *").wantStatus(http.StatusForbidden)
	})
}

func TestNedomiHostsShareObjectsByCacheKey(t *testing.T) {
	bothWays(t, func(t *testing.T, run func(int, string) *larder) {
		o := newOrigin(t, numbered("Cache-Control: max-age=60"))
		p := run(1, fmt.Sprintf(`{"cache_zones": [{"id": 1, "path": "films", "storage_objects": 64, "part_size": "64k"}],
			"http": {"listen": "127.0.0.1:0", "virtual_hosts": [
				{"name": "a.test", "upstream": "http://%[1]s", "cache_zone": 1, "cache_key": "k"},
				{"name": "b.test", "upstream": "http://%[1]s", "cache_zone": 1, "cache_key": "k"}]}}`, o.addr))
		p.visit("a.test/film").wantBody("1")
		p.visit("b.test/film").wantBody("1")
		p.visit("c.test/film").wantStatus(http.StatusNotFound)
	})
}

func TestNginxLocationsServeFromMemcached(t *testing.T) {
	bothWays(t, func(t *testing.T, run func(int, string) *larder) {
		m, o := newMemcached(t), newOrigin(t, reply("origin"))
		m.set("n:/page?a", 0, "stored")
		m.set("a.test/x.json?a", 0, "by host")
		p := run(1, fmt.Sprintf(`events {} http {
			upstream pool { memcached_hash ketama_points=10; server %s; }
			server {
				listen 127.0.0.1:0;
				location / {
					set $memcached_key "$uri$is_args$args"; set $memcached_namespace n:;
					memcached_pass pool; error_page 404 502 504 = @rest;
				}
				location ~ \.json$ { set $memcached_key $host$uri$is_args$args; memcached_pass pool; }
				location ^~ /shut/ { deny all; }
				location @rest { proxy_pass http://%s; }
			}}`, m.addr, o.addr))
		p.get("/page?a").wantBody("stored")
		p.get("/page").wantBody("origin")
		p.visit("A.test:81/x.json?a").wantBody("by host")
		p.get("/x.json").wantStatus(http.StatusNotFound)
		p.get("/shut/x.json").wantStatus(http.StatusForbidden)
	})
}

func TestImportTellsEveryMistakeWithItsLine(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	writeFile(t, dir, "old.cfg", "listen web\n mode http\n bind :80\n stick on src\n http-request tarpit\n")
	writeFile(t, dir, "good.cfg", "global\n daemon\nlisten web\n bind :80\n")
	quiet := exec.Command(larderPath, "-Ws", "-f", filepath.Join(dir, "good.cfg"), "-p", "pid", "-c", "-q")
	if output, err := quiet.CombinedOutput(); err != nil || len(output) > 0 {
		t.Errorf("a quiet check gave %v and %q", err, output)
	}
	writeFile(t, dir, "own.toml", site("127.0.0.1:3000"))
	for _, args := range [][]string{{"import", "old.cfg"}, {"-c", "-f", "old.cfg"}} {
		wantCommand(t, dir, 1, `old.cfg:4: the directive "stick"`, args...)
		wantCommand(t, dir, 1, `old.cfg:5: route.request: unknown action "tarpit"`, args...)
	}
	wantCommand(t, dir, 0, "notice: good.cfg:2: daemon has no effect", "import", "good.cfg")
	wantCommand(t, dir, 0, "warning: good.cfg:2: daemon has no effect", "-c", "-f", "good.cfg")
	wantCommand(t, dir, 1, "is not a nuster", "import", "own.toml")
	wantCommand(t, dir, 2, "import takes one file", "import")
}

func TestFilesAndPatternListsFromWindowsRun(t *testing.T) {
	t.Parallel()
	windows := func(text string) string {
		data, _ := binary.Append(nil, binary.LittleEndian, utf16.Encode([]rune("\uFEFF"+strings.ReplaceAll(text, "\n", "\r\n"))))
		return string(data)
	}
	latin1 := func(text string) string { return strings.ReplaceAll(text, "é", "\xe9") }
	o := newOrigin(t, reply("page"))
	for _, save := range []func(string) string{windows, latin1} {
		for _, text := range []string{
			"# café\nlisten\tweb\n\tmode\thttp\n\tbind 127.0.0.1:0\n\thttp-request deny if { path -f shut.txt }\n\tserver s " + o.addr + "\n",
			"# café\n[[listener]]\nbind\t= '127.0.0.1:0'\n" + site(o.addr) + "\n\trequest = 'deny if { path -f shut.txt }'\n",
		} {
			dir := t.TempDir()
			writeFile(t, dir, "shut.txt", save("/first\n# café\n\t/second\t\n"))
			p := launch(t, exec.Command(larderPath, "-f", writeFile(t, dir, "saved", save(text))), 1)
			p.get("/first").wantStatus(http.StatusForbidden)
			p.get("/second").wantStatus(http.StatusForbidden)
			p.get("/third").wantBody("page")
		}
	}
}
