package fuzz

import (
	"bytes"
	"testing"
	"time"

	"larder/httpparse"
	"larder/internal/rules/policy"
)

const policyNow = 1_800_000_000_000

// policyOptions makes a rule from the bits of choice.
func policyOptions(choice uint8) *policy.Options {
	bit := func(n int) bool { return choice>>n&1 != 0 }
	return &policy.Options{
		Auto: bit(0), Force: bit(1), ClientRefresh: bit(2), UseStale: bit(3), LastModified: bit(4),
		TTL: time.Duration(choice>>5&1) * time.Minute, Heuristic: time.Hour,
		SetCookie: policy.CookieMode(choice >> 6 % 3),
	}
}

// FuzzPolicy takes any request and response through storing, reuse and an update.
func FuzzPolicy(f *testing.F) {
	f.Add("Cache-Control: max-stale=5\r\nA: 1, 2\r\n", "Cache-Control: max-age=60, private=\"x\"\r\nX: 1\r\nVary: a\r\n", uint8(5), uint32(61000))
	f.Add("Authorization: x\r\n", "CDN-Cache-Control: s-maxage=5, stale-if-error=9\r\nSet-Cookie: a=b\r\nAge: 2\r\n", uint8(65), uint32(0))
	f.Add("Accept-Language: en, DE;q=0.5\r\n", "Expires: Sun Nov  6 08:49:37 2094\r\nETag: \"a\"\r\nVary: Accept-Language\r\n", uint8(25), uint32(9))
	f.Fuzz(func(t *testing.T, requestLines, responseLines string, choice uint8, later uint32) {
		req, resp := &httpparse.Request{Method: []byte("GET")}, &httpparse.Response{Status: 200}
		if req.Parse([]byte(requestLines)) != nil || resp.Parse([]byte(responseLines)) != nil {
			return
		}
		o := policyOptions(choice)
		fresh, reason := policy.Judge(o, req, resp, policyNow, policyNow)
		if reason != policy.Storable {
			return
		}
		policyCheckReuse(t, o, &fresh, req, policyNow+int64(later))

		var stored httpparse.Header
		if err := stored.Parse(policy.AppendStored(nil, o, resp, policyNow)); err != nil {
			t.Fatal("the stored lines do not parse:", err)
		}
		if stored.Has(httpparse.Age) || stored.Has(httpparse.Connection) || !stored.Has(httpparse.Date) ||
			stored.Has(httpparse.SetCookie) && o.SetCookie != policy.CookieStore {
			t.Fatalf("stored %q", policy.AppendStored(nil, o, resp, policyNow))
		}
		var merged httpparse.Response
		policy.Merge(&merged, &stored, &fresh, 200, &httpparse.Response{Status: 304})
		if policy.CodingOf(&merged.Header) != policy.CodingOf(&stored) {
			t.Fatal("an update changed the coding")
		}
		names := policy.AppendVaryNames(nil, resp)
		if values := policy.AppendVaryValues(nil, names, req, policy.Hop{}); len(names) > 0 && bytes.Count(values, []byte("\n")) != bytes.Count(names, []byte(","))+1 {
			t.Fatalf("%q is not one line for each of %q", values, names)
		}
	})
}

func policyCheckReuse(t *testing.T, o *policy.Options, f *policy.Freshness, req *httpparse.Request, now int64) {
	t.Helper()
	if policy.KeepUntil(o, f, policyNow) <= policyNow {
		t.Fatal("stored only to be dropped")
	}
	var ask policy.Ask
	ask.Read(o, req)
	if policy.Use(o, f, &ask, now) == policy.Fresh && f.TTL(now) <= 0 {
		t.Fatalf("fresh with a ttl of %d", f.TTL(now))
	}
	usable := policy.Use(o, f, &policy.Ask{}, now).Forward() == policy.Hit || policy.UsableOnError(o, f, &policy.Ask{}, now)
	if usable && policy.KeepUntil(o, f, now) <= now {
		t.Fatal("dropped while it is of use")
	}
}

func FuzzRenditionETag(f *testing.F) {
	grammarSeeds(f, `"a"`, `W/"a-gzip.s"`, `""`, "a")
	f.Fuzz(func(t *testing.T, etag []byte) {
		for coding := range policy.Unknown {
			rendition := policy.AppendRenditionETag(nil, etag, coding)
			back := policy.AppendOriginETags(nil, rendition, coding)
			if len(rendition) > 0 && (!bytes.Equal(back, etag) || bytes.Equal(rendition, etag)) {
				t.Fatalf("%s becomes %s and then %s", etag, rendition, back)
			}
		}
	})
}
