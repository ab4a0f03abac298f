package importer_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf16"

	"larder/internal/config/load"
	"larder/internal/config/load/importer"
)

var update = flag.Bool("update", false, "rewrite the expected TOML in testdata")

var samples = []string{"testdata/nuster.cfg", "testdata/nedomi.json", "testdata/nginx.conf"}

func read(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func write(t *testing.T, name string, data []byte) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, data, 0o644); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestSamplesBecomeTheExpectedTOMLWhichLoads(t *testing.T) {
	for _, sample := range samples {
		got, _, err := load.Import(sample)
		if err == nil && *update {
			err = os.WriteFile(sample+".toml", []byte(got), 0o644)
		}
		if err != nil {
			t.Fatal(err)
		}
		if got != read(t, sample+".toml") {
			t.Errorf("%s becomes:\n%s", sample, got)
		}
		if _, err := load.Load(sample + ".toml"); err != nil {
			t.Error(err)
		}
	}
}

// savedForms returns text as editors save it.
func savedForms(text string) map[string][]byte {
	wide := func(order binary.ByteOrder, text string) []byte {
		data, _ := binary.Append(nil, order, utf16.Encode([]rune(text)))
		return data
	}
	var latin1 []byte
	for _, r := range text {
		latin1 = append(latin1, byte(r))
	}
	windows := "\uFEFF" + strings.ReplaceAll(text, "\n", "\r\n")
	return map[string][]byte{
		"mark and CRLF": []byte(windows), "Latin-1": latin1,
		"UTF-16LE": wide(binary.LittleEndian, windows), "UTF-16BE": wide(binary.BigEndian, windows), "no mark": wide(binary.LittleEndian, text),
		"tabs":             bytes.ReplaceAll([]byte(strings.ReplaceAll(text, "\n", "\t\n")), []byte("    "), []byte("\t")),
		"no last line end": []byte(strings.TrimSpace(text)),
	}
}

func TestFilesAsPeopleSaveThemImportAlike(t *testing.T) {
	for _, sample := range samples {
		for form, data := range savedForms(read(t, sample)) {
			if got, _, err := load.Import(write(t, "saved", data)); err != nil || got != read(t, sample+".toml") {
				t.Errorf("%s, %s: %v\n%s", sample, form, err, got)
			}
		}
	}
}

func TestTOMLIsNotTakenForAnotherFormat(t *testing.T) {
	for _, text := range []string{
		"", "# global\n", "[server]\n", "listener = [{ bind = ':1' }]", "upstream.app.servers = 'a:1'", "server . loops = 1",
		"global = 1", "[acl]\nx = '''\nbackend a\n'''", "lopps 2\n[server]", "upstream = { a = { servers = 'a:1' } }",
	} {
		if importer.Convert(text, ".") != nil {
			t.Errorf("%q is translated", text)
		}
	}
}

// Lines after listen are from line 7 on, and those in a location from line 3.
const (
	listen   = "global\n nuster cache on\n nuster manager on\nlisten web\n mode http\n bind :80\n"
	cached   = listen + " nuster cache on\n"
	location = "upstream m { memcached_hash; server a:1; }\nserver { location / {\n"
	keyed    = location + "set $memcached_key $uri; memcached_pass m;\n"
	host     = "{\"http\": {\"listen\": \":80\", \"virtual_hosts\": [\n{\"name\": \"a\", \"upstream\": \"http://b\",\n"
)

func TestTranslations(t *testing.T) {
	t.Setenv("SHOP_PORT", "81")
	for text, want := range map[string]string{
		// Sections.
		"defaults a\n retries 5\ndefaults b from a\ndefaults\n retries 6\nlisten x from b\n bind :1\n server s h:1": "retries = 5",
		"defaults\n retries 5\ndefaults\nlisten x\n bind :1\n server s h:1":                                         "retries = 3",
		"defaults d\n mode http\n http-request add-header A b\nfrontend f\n bind :1\n default_backend b\nbackend b": `request = ["add-header A b"]`,
		"frontend f\n bind :1\n default_backend b\nbackend b\n nuster cache on\n server s h:1":                      "[[route]]",
		"frontend f\n bind :1\n default_backend b\nbackend b\n server s h:1":                                        `mode = "tcp"`,
		"global\n chroot /jail\n nuster cache on dir /c\nlisten x\n bind :1":                                        `dir = "/jail/c/larder-cache"`,
		"global\n chroot /jail\nlisten x\n bind :1\n server s /app.sock":                                            `"unix:/jail/app.sock"`,
		"global\n uid 7\n gid 8\n log stdout local0\nlisten x\n bind :1":                                            "user = \"7:8\"\n\n[log]\naccess = \"-\"",
		// Words.
		listen + ` server s "h:${SHOP_PORT}"`:                                            `"h:81"`,
		listen + ` server s "${SHOP_HOST-spare}:$SHOP_PORT" # server t`:                  `"spare:81"`,
		"global\n presetenv SHOP_PORT 1\n setenv H h\nlisten x\n bind \"$H:$SHOP_PORT\"": `"h:81"`,
		listen + ` http-request set-header A 'x $SHOP_PORT'\ \#\"`:                       `'set-header A "x \$SHOP_PORT #\""'`,
		// Listeners and servers.
		listen + " bind :::80,[::1]:90-91":                                "bind = \"[::1]:91\"",
		listen + " bind :::80":                                            "bind = \"[::]:80\"",
		listen + " server s h:1\n timeout connect 1500us":                 `connect_timeout = "2ms"`,
		listen + " server s h:1 ssl verify none sni str(a.test)":          `tls = { verify = false, sni = "a.test" }`,
		listen + " default-server check\n server s h:1 no-check weight 0": "down = true }]\nretries",
		listen + " server s h:1\n balance uri whole":                      `balance = "uri"`,
		listen + " server s h:1\n balance url_param id":                   "set-header X-Balance-Key %[url_param(id)]",
		listen + " server s h:1 check\n option httpchk\n http-check send meth GET uri /up hdr Host a\n http-check expect rstatus ^20[01]": `{ path = "/up", host = "a", status = [200, 201] }`,
		// Conditions and actions.
		listen + " acl LOCALHOST src 10.0.0.1\n http-request deny if LOCALHOST":                                     "deny if web.LOCALHOST",
		listen + " http-request deny if ! ! TRUE or !{ path /a }":                                                   "deny if TRUE || !{ path /a }",
		listen + " redirect location /50%off\n http-request allow if TRUE":                                          "bool(true) if TRUE\",\n  \"redirect location /50%%off\"",
		listen + " http-response set-header A %[hdr(b)]":                                                            "%[res.hdr(b)]",
		listen + " tcp-request connection reject if { src 10.0.0.1 }":                                               `["deny if { src 10.0.0.1 }"]`,
		listen + " monitor-uri /up\n monitor fail unless TRUE":                                                      "return status 503 if { pathq -- /up } !TRUE",
		listen + " http-request auth unless LOCALHOST || { http_auth(u) }\nuserlist u\n user a insecure-password b": "auth user a:{PLAIN}b unless LOCALHOST",
		// Rules.
		cached + " nuster rule r disk on":                                                                              `disk = "off"`,
		cached + " nuster rule r memory off":                                                                           "enabled = false",
		cached + " nuster rule r wait 0 extend on":                                                                     "wait = true\nextend = true",
		listen + " nuster cache off\n nuster rule r":                                                                   "the rules of listen web have no effect",
		"listen x\n bind :1\n nuster cache\n nuster rule r":                                                            "the rules of listen x have no effect",
		cached + " nuster rule r inactive 0":                                                                           "inactive = ",
		cached + " nuster rule r if { path /a } { status 200 }":                                                        "may store what nuster did not",
		cached + " nuster rule r ttl auto\n http-response del-header Cache-Control":                                    "not by what line 9 makes of it",
		cached + " nuster rule r if { res.hdr(A) b }\n http-response del-header a if { status 200 }":                   "switched off: it tests res.hdr(A), which line 9",
		cached + " nuster rule r unless { var(txn.a) -m found }\n nuster rule s\n http-response set-var(txn.a) status": "name = \"s\"\nttl = 0\nenabled = false",
		cached + " nuster rule r if { hdr(a) b }\n http-response del-header a":                                         "ttl = 0\ndisk",
		// Other formats.
		location + "set $args ''; set $mine 1; proxy_pass http://b; } }":                                                      "set $args has no effect",
		keyed + "include modules/deny.conf; } }":                                                                              "modules/deny.conf is not read",
		keyed + "add_header Expires 0; add_header A b always; error_page 404 = @f; }\nlocation @f { proxy_pass http://b; } }": `response = ["add-header A b"]`,
		"server { add_header A b always; return 204; }":                                                                       `response = ["add-header A b"]`,
		keyed + "add_header A b; error_page 404 = @f; }\nlocation @f { proxy_pass http://b; } }":                              "the responses of @f get this location's headers",
		"upstream m {\n memcached_hash;\n server a:1;\n}":                                                                     "[[route]]\nmemcached = \"m\"",
		"server { location ^~ /a { return 204; } location /a/b { return 200 x; } }":                                           "{ path_beg /a } !{ path_beg /a/b }",
		location + "set $memcached_key 100%:$arg_id; memcached_pass m; } }":                                                   `"100%%:%[url_param(id)]"`,
	} {
		got, _, err := load.Import(write(t, "old", []byte(text)))
		if err != nil || !strings.Contains(got, want) {
			t.Errorf("%s\nwant %s, got %v\n%s", text, want, err, got)
		}
	}
}

func TestManagerIsNeverMoreOpenThanItWas(t *testing.T) {
	const loopback = "[127.0.0.0/8 ::1/128]"
	for rules, want := range map[string]string{
		"": loopback,
		"http-request deny if { src 10.0.0.0/8 }":                                                          loopback,
		"http-request deny if { path_beg /admin } !{ src 10.0.0.0/8 }":                                     loopback,
		"redirect scheme https unless { ssl_fc }":                                                          loopback,
		"http-request deny if { method PURGE } !{ src 127.0.0.1 }":                                         "[127.0.0.1/32]",
		"http-request deny if { path /nuster } !{ src 10.0.0.0/8 }":                                        "[10.0.0.0/8]",
		"tcp-request connection reject unless { src 10.0.0.0/8 }":                                          "[10.0.0.0/8]",
		"http-request deny if { src 10.5.0.0/16 }\n http-request deny unless { src 10.0.0.0/8 ::1 }":       "[::1/128]",
		"default_backend b\nbackend b\n http-request deny if { method PURGE } !{ src 10.0.0.1 }":           "[10.0.0.1/32]",
		"http-request deny unless { src 10.0.0.1 }\nlisten b\n mode http\n bind :1\n http-request deny":    "off",
		"listen b\n mode http\n bind :1\n http-request deny":                                               loopback,
		"listen b\n mode http\n bind 127.0.0.1:1\n http-request deny if { path /nuster }":                  "off",
		"listen b\n mode http\n bind /s\n http-request deny if { path /nuster }":                           "off",
		"listen b\n mode http\n bind :1 accept-proxy\n http-request deny if { path /nuster }":              "off",
		"http-request deny if METH_DELETE !{ hdr(X-Key) secret }":                                          "off",
		"http-request auth if { path /nuster } !{ http_auth(u) }\nuserlist u\n user a insecure-password b": "off",
	} {
		cfg, err := load.Parse("old", []byte(listen+rules))
		if err != nil {
			t.Fatalf("%s: %v", rules, err)
		}
		got := "off"
		if cfg.Manager != nil {
			got = fmt.Sprint(cfg.Manager.Allow)
		}
		if got != want {
			t.Errorf("%s: the manager is for %s, want %s", rules, got, want)
		}
	}
}

func TestMistakesHaveTheLinesOfTheOriginal(t *testing.T) {
	for text, want := range map[string][]string{
		listen + " balnce source\n stick on src\n http-request tarpit":                       {`7: unknown directive "balnce"; did you mean "balance"`, `8: the directive "stick"`, `9: route.request: unknown action "tarpit"`},
		cached + " nuster rule a ttl soon\n nuster rule b tll 1\n nuster rule c key uri.pth": {"8: route.rule.ttl", `9: unknown rule option "tll"`, "10: route.rule.key"},
		listen + " acl a path /a\n acl a sc0_gpc0 gt 1\n http-request deny if a":             {`8: acl.a: unknown sample`},
		listen + " acl a path /a\nbackend b\n http-request deny if a":                        {`9: no ACL is named "a"`},
		listen + " bind :80": {"7: listener.bind: 0.0.0.0:80 is already bound on line 6"},
		listen + " bind :81 interface lo\n bind :82 ssl\n bind fd@3":                                                   {"7: Larder has no", "8: ssl needs", "9: Larder has no"},
		listen + " server a h:1 ssl\n server b h:2\n server c h:3 track x/y\n server d h":                              {"8: this server's TLS", "9: Larder has no", "9: this server's TLS", "10: \"h\" has no port"},
		listen + " server a h:1 check port 2\n balance first\n cookie S prefix":                                        {"7: Larder has no", "8: Larder has no", "9: Larder has no"},
		listen + " use_backend wbe if TRUE\n use_backend %[hdr(host)]":                                                 {`7: unknown backend "wbe"`, "8: Larder cannot work out"},
		listen + " use_backend b if { path /a }\n use_backend b if { pth /b }\nbackend b":                              {`8: acl.line8: unknown sample "pth"`},
		listen + " http-request set-header A b\n use_backend b if { hdr(a) b }\nbackend b":                             {"8: this tests hdr(a), which line 7 changes"},
		listen + " http-request set-path /x\n use_backend b if { path_beg /x }\nbackend b":                             {"8: this tests path_beg"},
		listen + " http-request nonsense\n use_backend b if TRUE\nbackend b":                                           {"7: route.request"},
		listen + " http-request auth unless { http_auth(u) }\nuserlist u\n user a password $6$salt$hash":               {"9: Larder checks no crypt"},
		listen + " http-request set-header A \"$SHOP_UNSET\"\n.if defined(A)\n server s '${HOME}:1'":                   {"7: the environment variable", `8: ".if"`, "9: a value has a literal"},
		"listen x\n bind :1\n tcp-request connection reject\n use_backend x if TRUE":                                   {"3: Larder has no", "4: Larder cannot choose"},
		"maxconn 5\nglobal\n lua-load a.lua":                                                                           {"has no frontend", `1: "maxconn" is outside`, `3: the global directive "lua-load"`},
		keyed + "rewrite ^ /a;\nauth_basic on; } }":                                                                    {"4: this rewrite", "5: this auth_basic"},
		keyed + "error_page 404 = @none; } }":                                                                          {"4: a miss can only go"},
		`{"http": {"listen": ":80", "virtual_hosts": [{"name": "a"}]}}`:                                                {"1: the virtual host has no upstream;"},
		`{"http": {"listen": ":80"}, "cache_zones": [{"id": 1, "storage_objects": 1,` + "\n" + `"part_size": "big"}]}`: {"1: the cache zone has no path;", "2: the cache zone cannot have this part_size"},
		keyed + "allow nobody; } }": {"4: route.request"},
		keyed + "}":                 {"4: the file ends inside"},
		location + "root /srv; } }": {"2: this location serves files"},
		"upstream m {\n memcached_hash ketama_points=many;\n server a:1 backup;\n}": {"2: memcached.m.ketama_points", `3: the parameter "backup"`},
		host + "\"cache_zone\": 3,\n\"locations\": {}}]}}":                          {"3: no cache zone", `4: the key "locations"`},
		host + "\"cache_zone\": 3,\n}]}}":                                           {"4: not valid JSON"},
	} {
		_, err := load.Parse("old", []byte(text))
		got, _ := errors.AsType[load.Errors](err)
		ok := len(got) == len(want)
		for i := 0; ok && i < len(want); i++ {
			ok = strings.HasPrefix(strings.TrimLeft(got[i].Error(), "old: "), want[i])
		}
		if !ok {
			t.Errorf("%s\nwant %q, got:\n%v", text, want, err)
		}
	}
}

func TestRepeatingAFrontendInEveryRouteIsBounded(t *testing.T) {
	var text strings.Builder
	text.WriteString(listen + strings.Repeat(" http-request add-header A b\n", 3000))
	for i := range 500 {
		fmt.Fprintf(&text, " use_backend b%d if { path /%[1]d }\n", i)
	}
	for i := range 500 {
		fmt.Fprintf(&text, "backend b%d\n", i)
	}
	if _, err := load.Parse("old", []byte(text.String())); err == nil || !strings.Contains(err.Error(), "would be over 4 MiB") {
		t.Errorf("got %v", err)
	}
}
