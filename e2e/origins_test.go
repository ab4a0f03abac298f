package e2e

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"
)

// These scenarios are about origins whose validators, Vary and codings are not as the RFCs would have them.

func TestA304RenewsAnObjectWhoseTagComesBackChanged(t *testing.T) {
	t.Parallel()
	for stored, confirmed := range map[string]string{`"x-gzip"`: `"x"`, `"x"`: `"x-br"`, `W/"x--gzip"`: `"x"`, `x`: `"x"`} {
		o, p := startCache(t, byTurns(reply("body", "Cache-Control: no-cache", "ETag: "+stored), unchanged("ETag: "+confirmed)))
		p.get("/")
		p.get("/").wantCache("fwd-status=304", "stored").wantBody("body").wantHeader("ETag", stored)
		o.wantCount(2)
	}
}

const apacheConfig = `ServerName localhost
Listen %s
PidFile pid
ErrorLog /dev/stderr
DocumentRoot .
LoadModule mpm_event_module ${MODULES}/mod_mpm_event.so
LoadModule authz_core_module ${MODULES}/mod_authz_core.so
LoadModule deflate_module ${MODULES}/mod_deflate.so
LoadModule headers_module ${MODULES}/mod_headers.so
SetOutputFilter DEFLATE
Header set Cache-Control no-cache
`

func TestApacheConfirmsWhatItHasCompressed(t *testing.T) {
	t.Parallel()
	apache, addr, page := needProgram(t, "apache2"), reservedAddr(t), hexText(10_000)
	// Its workers give up root, and t.TempDir is closed to them.
	dir, err := os.MkdirTemp("", "larder-apache")
	noError(t, err)
	t.Cleanup(func() { noError(t, os.RemoveAll(dir)) })
	noError(t, os.Chmod(dir, 0o755))
	noError(t, os.Chtimes(writeFile(t, dir, "page.html", page), time.Time{}, time.Now().Add(-time.Hour)))
	cmd := exec.Command(apache, "-X", "-d", dir, "-f", writeFile(t, dir, "httpd.conf", fmt.Sprintf(apacheConfig, addr)))
	cmd.Env = append(cmd.Environ(), "MODULES=/usr/lib/apache2/modules")
	spawn(t, cmd)
	eventually(t, "Apache accepts", func() bool { return accepts(addr) })
	p := start(t, site(addr), autoRule)
	if tag := p.get("/page.html", "Accept-Encoding: gzip").Header.Get("ETag"); !strings.HasSuffix(tag, `-gzip"`) {
		t.Fatalf("Apache's tag is %s", tag)
	}
	for range 2 {
		p.get("/page.html", "Accept-Encoding: gzip").wantCache("fwd-status=304", "stored").decoded().finish().wantBody(page)
	}
}

func TestADateFromTheSecondOfTheResponseDoesNotRevalidate(t *testing.T) {
	t.Parallel()
	edition := func(body, date string) http.HandlerFunc {
		return func(w http.ResponseWriter, r *http.Request) {
			fields := []string{"Cache-Control: no-cache", "Last-Modified: " + modifiedDay, "Date: " + date}
			if r.Header.Get("If-Modified-Since") == modifiedDay {
				unchanged(fields...)(w, r)
			} else {
				reply(body, fields...)(w, r)
			}
		}
	}
	_, p := startCache(t, byTurns(edition("old", modifiedDay), edition("new", dayAfter)))
	for range 2 {
		p.get("/")
	}
	p.get("/").wantCache("fwd-status=304").wantBody("new")

	_, p = startCache(t, byTurns(edition("old", modifiedDay), edition("new", dayAfter)))
	p.get("/")
	p.head("/")
	p.get("/").wantBody("new")
}

func TestAVaryThatComesAndGoesLeavesEachClientItsOwn(t *testing.T) {
	t.Parallel()
	const allowed, other, cors = "Origin: https://app.test", "Origin: https://other.test", "Access-Control-Allow-Origin"
	for _, always := range []string{"X-None: 1", "Vary: X-A"} {
		o, p := startCache(t, func(w http.ResponseWriter, r *http.Request) {
			if "Origin: "+r.Header.Get("Origin") == allowed {
				addFields(w.Header(), "Vary: Origin", cors+": https://app.test")
			}
			reply("font", hourFresh, always)(w, r)
		})
		for _, outcome := range []string{"stored", "hit"} {
			p.get("/", allowed).wantCache(outcome).wantHeader(cors, "https://app.test")
			p.get("/", other).wantCache(outcome).wantHeader(cors)
			p.get("/").wantCache(outcome).wantHeader(cors)
		}
		o.wantCount(3)
	}
}

// allowingOneOrigin says that it varies only to the origin that it allows.
func allowingOneOrigin(body string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Origin") == "https://app.test" {
			addFields(w.Header(), "Vary: Origin", "Access-Control-Allow-Origin: https://app.test")
		}
		if addFields(w.Header(), hourFresh, r.Header.Get("X-Reply")); r.Header.Get("If-None-Match") != "" {
			unchanged()(w, r)
		} else {
			reply(body)(w, r)
		}
	}
}

func TestAVaryThatComesLateHoldsFromTheNextFetchOn(t *testing.T) {
	t.Parallel()
	const allowed, other, cors = "Origin: https://app.test", "Origin: https://other.test", "Access-Control-Allow-Origin"
	for _, body := range []string{"inline", hexText(50_000)} {
		for _, validator := range []string{"X-Reply: X-None: 1", "X-Reply: " + firstTag} {
			_, p := startManaged(t, allowingOneOrigin(body))
			p.get("/", other, validator).wantCache("stored")
			p.purge("path: /", "soft: true")
			p.get("/", allowed, validator).wantCache("fwd=stale").wantHeader(cors, "https://app.test").wantBody(body)
			p.get("/", other, validator).wantHeader(cors).wantBody(body)
			p.get("/", allowed, validator).wantHeader(cors, "https://app.test").wantBody(body)
			p.get("/", other).wantCache("hit").wantHeader(cors)
			p.get("/", allowed).wantCache("hit").wantHeader(cors, "https://app.test")
		}
	}
}

func TestAKeyWithTheOriginNeedsNoVary(t *testing.T) {
	t.Parallel()
	const key, cors = `key = "method.scheme.host.uri.header_Origin"`, "Access-Control-Allow-Origin"
	if !strings.Contains(sourceText(t, "../docs/caching.md"), key) {
		t.Errorf("the manual lacks %s", key)
	}
	_, p := startCache(t, allowingOneOrigin("font"), key, managerOn)
	for _, outcome := range []string{"stored", "hit"} {
		p.get("/").wantCache(outcome).wantHeader(cors)
		p.get("/", "Origin: https://other.test").wantCache(outcome).wantHeader(cors)
		p.get("/", "Origin: https://app.test").wantCache(outcome).wantHeader(cors, "https://app.test")
	}
	p.purge("path: /").wantHeader("Purged", "3")
}

func TestAnOriginThatNoLongerVariesIsBelieved(t *testing.T) {
	t.Parallel()
	_, p := startCache(t, byTurns(reply("old", "Cache-Control: no-cache", firstTag, "Vary: Cookie"), reply("new", hourFresh)))
	p.get("/", "Cookie: a=1")
	p.get("/", "Cookie: a=1").wantBody("new")
	p.get("/", "Cookie: a=2").wantCache("hit").wantBody("new")
}

func TestAClientThatTakesNoCodingOnOfferGetsTheOrigins(t *testing.T) {
	t.Parallel()
	page := hexText(5000)
	for _, order := range [][]string{{"br", "gzip, br", ""}, {"gzip, br", "br", ""}} {
		o := newOrigin(t, func(w http.ResponseWriter, r *http.Request) {
			if strings.Contains(r.Header.Get("Accept-Encoding"), "br") {
				reply("brotli", hourFresh, htmlType, "Vary: Accept-Encoding", "Content-Encoding: br")(w, r)
			} else {
				reply(page, hourFresh, htmlType, "Vary: Accept-Encoding")(w, r)
			}
		})
		p := start(t, site(o.addr), `compress = ["gzip"]`, autoRule)
		for round := range 3 {
			before := o.count()
			for _, accepted := range order {
				switch r := p.get("/", "Accept-Encoding: "+accepted); accepted {
				case "br":
					r.wantHeader("Content-Encoding", "br").wantBody("brotli")
				case "":
					r.wantHeader("Content-Encoding").wantBody(page)
				default:
					r.wantHeader("Content-Encoding", "gzip").decoded().finish().wantBody(page)
				}
			}
			if round == 2 {
				o.wantCount(before)
			}
		}
	}
}

func TestOnlyCommonCodingsMakeVariants(t *testing.T) {
	t.Parallel()
	o := newOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		reply("for "+strings.Join(r.Header.Values("Accept-Encoding"), "|"), hourFresh, htmlType, "Vary: Accept-Encoding")(w, r)
	})
	p := start(t, site(o.addr), `compress = ["gzip"]`, autoRule)
	p.get("/", "Accept-Encoding: gzip").wantCache("stored")
	for _, accepted := range []string{"x0", "x1, compress", "x2, br;q=0", "gzip"} {
		p.get("/", "Accept-Encoding: "+accepted).wantCache("hit").wantBody("for ")
	}
	p.get("/", "Accept-Encoding: x0, deflate", "Accept-Encoding: BR;q=0.5").wantBody("for br,deflate")
	for _, accepted := range []string{"br, deflate", "deflate;q=0.1, x1, br", "br, br, deflate, zstd;q=0"} {
		p.get("/", "Accept-Encoding: "+accepted).wantCache("hit").wantBody("for br,deflate")
	}
	p.get("/", "Accept-Encoding: br, x2").wantBody("for br")
	o.wantCount(3)
}

func TestACodingWithoutVaryStaysWithTheClientsThatAskedForIt(t *testing.T) {
	t.Parallel()
	_, p := startCompressing(t, byTurns(reply("brotli", hourFresh, "Content-Encoding: br"), reply("plain", hourFresh)), autoRule)
	p.get("/", "Accept-Encoding: br").wantBody("brotli")
	p.get("/").wantBody("plain")
}

func TestATrailerIsAnnouncedOnlyIfItFollows(t *testing.T) {
	t.Parallel()
	page := hexText(5000)
	_, p := startCompressing(t, func(w http.ResponseWriter, r *http.Request) {
		addFields(w.Header(), "Trailer: X-Sum", htmlType, "Cache-Control: "+r.URL.RawQuery)
		_, _ = io.WriteString(w, page) // The proxy may have hung up.
		w.Header().Set("X-Sum", "1")
	}, autoRule)
	for _, c := range []struct{ directive, accepted, sum string }{
		{"max-age=60", "", ""}, {"max-age=60", "", ""}, {"no-store", "gzip", ""}, {"no-store", "", "1"},
	} {
		r := p.get("/?"+c.directive, "Accept-Encoding: "+c.accepted)
		if _, announced := r.Trailer["X-Sum"]; announced != (c.sum != "") || r.Trailer.Get("X-Sum") != c.sum || r.Header.Get("Trailer") != "" {
			t.Errorf("%+v: the trailer is %v, and the head has %q", c, r.Trailer, r.Header.Get("Trailer"))
		}
	}
}
