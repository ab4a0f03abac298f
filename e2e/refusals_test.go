package e2e

import (
	"net/http"
	"strings"
	"testing"
)

// These scenarios are about what is concluded from a response that is not stored.

func TestAFileThatAppearsIsStoredOnTheNextRequest(t *testing.T) {
	t.Parallel()
	body := pattern{1, 3 * mediaPart}
	for _, before := range []http.HandlerFunc{http.NotFound, replyStatus(http.StatusFound, "", "Location: /soon"), replyStatus(http.StatusForbidden, "")} {
		o, p := startMedia(t, 16*mib, byTurns(before, body.film()))
		p.get("/segment.ts", "Range: bytes=0-")
		p.get("/segment.ts", "Range: bytes=0-").wantCache("stored").wantRanges(body, span{0, body.size})
		p.get("/segment.ts", "Range: bytes=0-").wantCache("hit").wantRanges(body, span{0, body.size})
		o.wantCount(2)
	}
}

func TestAPrivateFileThatBecomesPublicIsStoredThoughClientsSendOnlyRangesOrConditions(t *testing.T) {
	t.Parallel()
	body := pattern{1, 1000}
	for _, field := range []string{"Range: bytes=5-9", `If-None-Match: "v1"`} {
		o, p := startCache(t, byTurns(body.serve("Cache-Control: private", firstTag), body.film()))
		for _, outcome := range []string{"!stored", "!stored", "stored"} {
			p.get("/", field).wantCache(outcome)
		}
		// Such a client is done before the body has all arrived, so the next may share the fetch or get a hit.
		p.get("/").wantPattern(body)
		o.wantCount(3)
	}
}

// guarded refuses a request with X-Bad with the status in X-Status, and revalidates the rest.
func guarded(directives string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		switch {
		case r.Header.Get("X-Bad") != "":
			numbered(r.Header.Get("X-Bad"))(w, r)
		case r.Header.Get("If-None-Match") != "":
			unchanged(hourFresh, firstTag)(w, r)
		default:
			staleReply("page", directives)(w, r)
		}
	}
}

func TestARefusalOfOneRequestLeavesTheObject(t *testing.T) {
	t.Parallel()
	_, p := startCache(t, guarded(""), `key = "path"`)
	for target, c := range map[string]struct {
		status int
		fields []string
	}{
		"/forbidden":       {403, []string{"X-Status: 403", "X-Bad: X-None: 1"}},
		"/with-a-lifetime": {403, []string{"X-Status: 403", "X-Bad: " + hourFresh}},
		"/unauthorized":    {401, []string{"X-Status: 401", "X-Bad: Cache-Control: no-store"}},
		"/link?sig=old":    {410, []string{"X-Status: 410", "X-Bad: X-None: 1"}},
	} {
		path, _, _ := strings.Cut(target, "?")
		p.get(path)
		p.get(target, c.fields...).wantStatus(c.status).wantCache("!stored")
		p.get(path).wantCache("fwd-status=304").wantBody("page")
	}
}

func TestARefusedRefreshEndsStaleUseUntilTheOriginConfirms(t *testing.T) {
	t.Parallel()
	_, p := startCache(t, guarded(", stale-while-revalidate=3600"))
	p.get("/")
	eventually(t, "the refusal reaches a client", func() bool {
		return p.get("/", "X-Status: 403", "X-Bad: X-None: 1").StatusCode == http.StatusForbidden
	})
	p.get("/").wantCache("fwd-status=304").wantBody("page")
}

func TestASignedRangeReachesTheOriginAsItIs(t *testing.T) {
	t.Parallel()
	body, asked := pattern{1, mib}, span{5, 3 * mediaPart}
	for target, signature := range map[string]string{
		"/v4":    "Authorization: AWS4-HMAC-SHA256 Credential=k/20260101/eu/s3/aws4_request, SignedHeaders=host;range;x-amz-date, Signature=ab",
		"/azure": "Authorization: SharedKey account:ab",
		"/rfc":   `Signature-Input: sig1=("@path" "range");created=1`,
		"/link?X-Amz-SignedHeaders=host%3Brange&X-Amz-Signature=ab": "X-None: 1",
	} {
		_, p := startMedia(t, 16*mib, func(w http.ResponseWriter, r *http.Request) {
			if r.Header.Get("X-Signed") != "" && "Range: "+r.Header.Get("Range") != rangeField(asked) {
				w.WriteHeader(http.StatusForbidden)
				return
			}
			body.film()(w, r)
		}, "force = true", `key = "path"`)
		path, _, _ := strings.Cut(target, "?")
		for _, stored := range []span{partSpan(0, 1), partSpan(0, 4)} {
			p.get(target, signature, "X-Signed: 1", rangeField(asked)).wantRanges(body, asked)
			p.watch(path, body, stored)
		}
		p.get(target, signature, "X-Signed: 1", rangeField(asked)).wantCache("hit").wantRanges(body, asked)
	}
}

func TestAnOriginThatShedsLoadDoesNotEndStaleUse(t *testing.T) {
	t.Parallel()
	for _, status := range []int{http.StatusTooManyRequests, http.StatusRequestTimeout} {
		o, p := startCache(t, byTurns(staleReply("page", ""), replyStatus(status, "later")), `use_stale = "3d"`)
		p.get("/")
		eventually(t, "three refreshes have been turned away", func() bool {
			p.get("/").wantStatus(http.StatusOK).wantBody("page")
			return o.count() > 4
		})
	}
}

func TestAPageThatIsTakenDownIsReplaced(t *testing.T) {
	t.Parallel()
	_, p := startCache(t, byTurns(staleReply("page", ""), replyStatus(http.StatusUnavailableForLegalReasons, "gone", hourFresh)))
	p.get("/")
	p.get("/").wantCache("stored")
	p.get("/").wantCache("hit").wantStatus(http.StatusUnavailableForLegalReasons).wantBody("gone")
}

func TestThoseWhoWaitedForARefusedRevalidationAskAtOnce(t *testing.T) {
	t.Parallel()
	const clients = 5
	first, rest := newGate(t), newGate(t)
	refusal := replyStatus(http.StatusForbidden, "")
	o, p := startCache(t, byTurns(staleReply("page", ""), first.holding(refusal), rest.holding(refusal)))
	p.get("/", "Host: example.test")
	crowd := p.crowd(clients, "GET /")
	first.open()
	eventually(t, "all the others are at the origin together", func() bool { return o.count() == 1+clients })
	rest.open()
	for _, c := range crowd {
		c.responseHead(http.MethodGet).wantStatus(http.StatusForbidden)
	}
}
