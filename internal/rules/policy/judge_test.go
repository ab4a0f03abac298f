package policy

import (
	"strings"
	"testing"
	"time"
)

const minute = "Cache-Control: max-age=60"

func TestJudge(t *testing.T) {
	const credentials = "Authorization: x"
	tests := []struct {
		name    string
		o       Options
		request string
		status  int
		fields  string
		want    Reason
	}{
		{"a lifetime", auto, "", 200, minute, Storable},
		{"nothing said", auto, "", 200, "", ReasonNoLifetime},
		{"only a validator", auto, "", 200, `ETag: "a"`, Storable},
		{"stale on arrival", auto, "", 200, minute + "|Age: 60", ReasonExpired},
		{"stale on arrival, for max-stale", refresh, "", 200, minute + "|Age: 60", Storable},
		{"max-age=0", refresh, "", 200, "Cache-Control: max-age=0", ReasonExpired},
		{"max-age=0 with an allowance", auto, "", 200, "Cache-Control: max-age=0, stale-if-error=5", Storable},
		{"use_stale is no lifetime", Options{Auto: true, UseStale: true}, "", 200, "", ReasonNoLifetime},
		{"no-store", auto, "", 200, minute + ", No-Store", ReasonNoStore},
		{"malformed no-store", auto, "", 200, minute + ", no-store;", ReasonNoStore},
		{"no-store inside a string", auto, "", 200, minute + `, x="a, no-store"`, Storable},
		{"private", auto, "", 200, minute + "|Cache-Control: private", ReasonPrivate},
		{"private fields", auto, "", 200, minute + `, private="X-User"`, Storable},
		{"private with an empty list", auto, "", 200, minute + `, private=""`, ReasonPrivate},
		{"private with a broken list", auto, "", 200, minute + `, private="a b"`, ReasonPrivate},
		{"private both ways", auto, "", 200, minute + `, private="a", private`, ReasonPrivate},
		{"private coding", auto, "", 200, minute + `, private="content-encoding"|Content-Encoding: gzip`, ReasonPrivate},
		{"no-cache alone", auto, "", 200, minute + ", no-cache", ReasonNoCache},
		{"no-cache with a validator", auto, "", 200, "Cache-Control: no-cache|Last-Modified: @-5", Storable},
		{"must-understand lifts no-store", auto, "", 200, minute + ", no-store, must-understand", Storable},
		{"must-understand, unknown status", auto, "", 299, minute + ", must-understand", ReasonStatus},
		{"Vary: *", forced, "", 200, "Vary: a|Vary: , *", ReasonVary},
		{"unreadable Vary", auto, "", 200, minute + "|Vary: a b", ReasonVary},
		{"endless Vary", auto, "", 200, minute + "|Vary: " + strings.Repeat("a,", maxSorted+1), ReasonVary},

		{"cookie", auto, "", 200, minute + "|Set-Cookie: a=b", ReasonSetCookie},
		{"cookie marked no-cache", auto, "", 200, minute + `, no-cache="Set-Cookie"|Set-Cookie: a=b`, Storable},
		{"cookie stripped", Options{SetCookie: CookieStrip}, "", 200, "Set-Cookie: a=b", Storable},

		{"credentials", auto, credentials, 200, minute, ReasonAuthorization},
		{"credentials, private", auto, credentials, 200, "Cache-Control: private, must-revalidate", ReasonAuthorization},
		{"credentials, proxy-revalidate", auto, credentials, 200, minute + ", proxy-revalidate", ReasonAuthorization},
		{"credentials, malformed public", auto, credentials, 200, minute + ", public x", ReasonAuthorization},
		{"credentials, public", auto, credentials, 200, minute + ", public", Storable},
		{"credentials, must-revalidate", auto, credentials, 200, minute + ", must-revalidate", Storable},
		{"credentials, s-maxage", auto, credentials, 200, "Cache-Control: s-maxage=5", Storable},
		{"request no-store", auto, "Cache-Control: no-store", 200, minute, ReasonRequestNoStore},

		{"fixed ttl, private", fixed, "", 200, "Cache-Control: private", ReasonPrivate},
		{"fixed ttl, credentials", fixed, credentials, 200, "", ReasonAuthorization},
		{"fixed ttl, 404", fixed, "", 404, "", ReasonStatus},
		{"force", forced, credentials + "|Cache-Control: no-store", 200, "Cache-Control: private, no-store, no-cache|Set-Cookie: a=b", Storable},

		{"302 with a lifetime", auto, "", 302, minute, Storable},
		{"302 without", auto, "", 302, "Last-Modified: @-1000", ReasonStatus},
		{"302, public", auto, "", 302, "Last-Modified: @-1000|Cache-Control: public", Storable},
		{"default_ttl, 403", Options{Auto: true, DefaultTTL: time.Minute}, "", 403, "", ReasonStatus},
		{"default_ttl, 403 listed", Options{Auto: true, DefaultTTL: time.Minute, Codes: []int{403}}, "", 403, "", Storable},
		{"200 not listed", Options{Codes: []int{404}}, "", 200, "", ReasonStatus},
		{"503 with a lifetime", auto, "", 503, minute, Storable},
		{"503, no-store", auto, "", 503, "Cache-Control: no-store", ReasonOriginError},
		{"407, whose challenge is not stored", auto, "", 407, minute, ReasonStatus},
		{"426, whose Upgrade is not stored", auto, "", 426, minute, ReasonStatus},
		{"429", auto, "", 429, minute, ReasonOriginError},

		{"CDN-Cache-Control allows", auto, "", 200, "Cache-Control: no-store|CDN-Cache-Control: max-age=5", Storable},
		{"CDN-Cache-Control forbids", auto, "", 200, minute + "|CDN-Cache-Control: private", ReasonPrivate},
		{"CDN-Cache-Control hides Expires", auto, "", 200, "Expires: @60|CDN-Cache-Control: x", ReasonNoLifetime},
		{"CDN-Cache-Control malformed", auto, "", 200, "Cache-Control: no-store|CDN-Cache-Control: max-age=5, &", ReasonNoStore},
		{"CDN-Cache-Control empty", auto, "", 200, minute + "|CDN-Cache-Control:", Storable},
		{"CDN-Cache-Control, wrong type", auto, "", 200, minute + `|CDN-Cache-Control: max-age="5"`, ReasonExpired},
		{"CDN-Cache-Control, false", auto, "", 200, "CDN-Cache-Control: no-store, max-age=5, no-store=?0", Storable},
	}
	for _, tt := range tests {
		t.Run(tt.name, func(t *testing.T) {
			if _, got := Judge(&tt.o, get(t, tt.request), response(t, tt.status, tt.fields), t0, t0); got != tt.want {
				t.Errorf("got %q, want %q", got, tt.want)
			}
		})
	}
}

func TestAnswersToConditionsAreNeverStored(t *testing.T) {
	o := Options{AllCodes: true, Force: true}
	for _, status := range []int{103, 206, 304, 412, 416} {
		if _, got := Judge(&o, get(t, ""), response(t, status, minute), t0, t0); got != ReasonConditional {
			t.Errorf("%d: got %q", status, got)
		}
	}
}

func TestPostIsNeitherGuessedAtNorRevalidated(t *testing.T) {
	for fields, want := range map[string]Reason{
		minute:                               Storable,
		"Last-Modified: @-1000":              ReasonNoLifetime,
		`Cache-Control: max-age=0|ETag: "a"`: ReasonExpired,
	} {
		if _, got := Judge(&auto, request(t, "POST /", ""), response(t, 200, fields), t0, t0); got != want {
			t.Errorf("%s: got %q, want %q", fields, got, want)
		}
	}
}

func TestAgeAndLifetime(t *testing.T) {
	withDefault := Options{Auto: true, DefaultTTL: 2 * time.Minute, Heuristic: time.Hour}
	tests := []struct {
		o        Options
		fields   string
		age, ttl int64
	}{
		{auto, minute, 0, 60},
		{auto, `Cache-Control: MAX-AGE="060"`, 0, 60},
		{auto, minute + ", s-maxage=5|Expires: @999", 0, 5},
		{auto, minute + "|Cache-Control: max-age=5", 0, 60},
		{auto, "Cache-Control: max-age=99999999999", 0, 1 << 31},
		{auto, "Cache-Control: max-age=-5|Expires: @60", 0, -1},
		{auto, "Cache-Control: max-age =60", 0, -1},
		{auto, minute + "|CDN-Cache-Control: max-age=5|CDN-Cache-Control: max-age=7;x", 0, 7},
		{auto, minute + "|Age: 10, 50|Age: 40", 10, 50},
		{auto, minute + "|Age: 10.0", 0, 60},
		{auto, minute + "|Age: 99999999999", 1 << 31, 60 - 1<<31},
		{auto, minute + "|Age: 10|Date: @-31", 30, 30},
		{auto, "Cache-Control: max-age=1|Date: @-1", 0, 1},
		{auto, "Expires: @60", 0, 60},
		{auto, "Expires: @60|Date: soon", 0, 60},
		{auto, "Expires: @160|Date: @100", 0, 60},
		{auto, "Expires: 0|Last-Modified: @-1000", 0, -1},
		{auto, "Last-Modified: @-1000", 0, 100},
		{auto, "Last-Modified: @-1000000", 0, 3600},
		{auto, "Last-Modified: @1000", 0, -1},
		{Options{Auto: true}, "Last-Modified: @-1000", 0, -1},
		{withDefault, "Last-Modified: @-1000|Age: 500", 500, 120},
		{withDefault, minute, 0, 60},
		{fixed, "Cache-Control: max-age=5|Age: 500", 500, 60},
		{Options{}, minute, 0, Never},
	}
	for _, tt := range tests {
		f := store(t, &tt.o, tt.fields+`|ETag: "a"`)
		if age, ttl := f.Age(t0), f.TTL(t0); age != tt.age || ttl != tt.ttl {
			t.Errorf("%s: age %d, ttl %d, want %d, %d", tt.fields, age, ttl, tt.age, tt.ttl)
		}
	}
}

func TestAgeCountsTransitAndResidence(t *testing.T) {
	f, _ := Judge(&auto, get(t, ""), response(t, 200, minute+"|Age: 10"), t0-2*second, t0)
	if age, ttl := f.Age(t0+3500), f.TTL(t0+3500); age != 15 || ttl != 45 {
		t.Errorf("age %d, ttl %d, want 15, 45", age, ttl)
	}
	if age := f.Age(t0 - 100*second); age != 0 {
		t.Errorf("age %d after the clock has stepped back", age)
	}
}

func TestReasonsOfOneRequestAreNotOfTheKey(t *testing.T) {
	var ofKey []string
	for r := range Reason(len(reasonTokens)) {
		if r.OfKey() {
			ofKey = append(ofKey, r.String())
		}
	}
	want := "status no-store private set-cookie vary no-cache no-lifetime expired too-large too-many-tags"
	if got := strings.Join(ofKey, " "); got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}
