package e2e

import (
	"net/http"
	"testing"
)

func TestAProgramThatSendsABrowsersFieldsMayPurge(t *testing.T) {
	t.Parallel()
	_, p := startManaged(t, numbered(hourFresh))
	const host = "Host: blog.test"
	for _, field := range []string{"Referer: http://blog.test/page", "Accept-Language: *"} {
		p.get("/page", host)
		p.do("PURGE", "/page", "", host, field, "X-Purge-Method: default").wantStatus(http.StatusOK)
		p.get("/page", host).wantCache("stored")
		p.purge(host, field, "prefix: /page").wantHeader("Purged", "1")
		p.get("/larder/stats", host, field).wantStatus(http.StatusForbidden)
	}
}

func TestARefusedPurgeIsLogged(t *testing.T) {
	t.Parallel()
	for _, c := range []struct{ option, method, target, field, logged string }{
		{`allow = "192.0.2.1"`, "PURGE", "/page?secret", "X-A: 1", `path=/page status=403 reason="this address is not in manager.allow"`},
		{`token = "secret"`, "DELETE", "/larder", "name: *", `path=/larder status=401`},
		{"", "PURGE", "/page", "Origin: http://blog.test", `path=/page status=403 reason="a browser`},
		{"", "PURGE", "/.*", "X-Purge-Method: regex", `path=/.* status=400`},
	} {
		_, p := startManaged(t, numbered(), c.option)
		p.do(c.method, c.target, "", "Host: blog.test", c.field)
		p.awaitLog(`msg="a request to purge or manage was refused" client=127.0.0.1 method=` + c.method + " host=blog.test " + c.logged)
	}
}

func TestAPurgeThatNamesTagsPurgesThem(t *testing.T) {
	t.Parallel()
	_, p := startManaged(t, numbered(hourFresh))
	all := []string{"a.test/", "a.test/one", "b.test/two", "a.test/three"}
	for _, name := range []string{"Surrogate-Key", "Cache-Tag", "xkey"} {
		p.purge("name: *")
		for i, tags := range []string{"home", "a x", "b", "c"} {
			var shown []string
			if name == "xkey" { // a Varnish in front needs it
				shown = append(shown, tags)
			}
			p.visit(all[i], replying(name+": "+tags)...).wantHeader(name, shown...)
			p.visit(all[i]).wantCache("hit").wantHeader(name, shown...)
		}
		p.do("PURGE", "/", "", "Host: a.test", name+": a", name+": none, b").wantStatus(http.StatusOK).wantHeader("Purged", "2")
		p.wantGone(name, all, "a.test/one", "b.test/two")
		p.do("PURGE", "/", "", name+": none").wantStatus(http.StatusOK).wantHeader("Purged", "0")
		p.do("PURGE", "/", "", "Host: a.test", name+":").wantStatus(http.StatusBadRequest)
		p.do("PURGE", "/", "", name+": c", "nuster-host: b.test").wantHeader("Purged", "0")
		p.wantGone("purges that cover nothing", all)
		p.do("PURGE", "/", "", name+": c", "soft: on").wantHeader("Purged", "1")
		p.visit("a.test/three").wantCache("fwd=stale")
	}
}

func TestAPurgeThatIsNotUnderstoodIsRefusedWithTheRemedy(t *testing.T) {
	t.Parallel()
	_, p := startManaged(t, numbered(hourFresh))
	p.get("/")
	for field, remedy := range map[string]string{
		"X-Magento-Tags-Pattern: .*": "Surrogate-Key", "X-Cache-Tags: (^|,)(a)(,|$)": "Surrogate-Key", "Cache-Tags: a": "Surrogate-Key",
		"Purge-Cache-Tags: a": "Surrogate-Key", "xkey-softpurge: a": "Surrogate-Key", "xkey-purge: a": "Surrogate-Key",
		"X-Cache-Tag: a": "Surrogate-Key", "Surrogate-Keys: a": "Surrogate-Key", "X-Xkey-Purge: a": "Surrogate-Key",
		"X-Tags: a": "Surrogate-Key", "X-LiteSpeed-Purge: *": "Surrogate-Key", "X-Surrogate-Key: a": "Surrogate-Key",
		"X-Purge-Tags: a": "Surrogate-Key", "X-Invalidate-Tag: a": "Surrogate-Key",
		"X-Purge-Method: regex": "DELETE", "X-Purge-Regex: .*": "DELETE", "ApiPlatform-Ban-Regex: /books": "DELETE",
		"Varnish-Ban-All: 1": "DELETE", "X-Url: .*": "DELETE", "prefix: /": "DELETE", "tag: a": "DELETE",
	} {
		p.do("PURGE", "/", "", field).wantReason(http.StatusBadRequest).wantText(remedy)
		p.do("PURGE", "/", "", field, "xkey: a").wantReason(http.StatusBadRequest)
	}
	p.get("/").wantCache("hit")
	p.do("PURGE", "/", "", "X-Datadog-Tags: a=1", "X-Purge-Key: secret", "X-VC-Purge-Key: secret",
		"X-Purge-Method: default", `Surrogate-Capability: a="ESI/1.0"`).wantStatus(http.StatusOK)
}

func TestAFieldOfTheKeyMayBeSentWithAPurgeWhateverItsName(t *testing.T) {
	t.Parallel()
	_, p := startCache(t, numbered(hourFresh), `key = "uri.header_Name"`, managerOn)
	p.get("/", "Name: a")
	p.do("PURGE", "/", "", "Name: a").wantStatus(http.StatusOK)
	p.get("/", "Name: a").wantBody("2")
}
