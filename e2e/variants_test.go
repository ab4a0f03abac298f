package e2e

import (
	"fmt"
	"strconv"
	"testing"
)

func TestEachVariantIsStoredApart(t *testing.T) {
	t.Parallel()
	o, p := startCache(t, numbered(hourFresh, "Vary: x-a", "Vary: X-B"))
	requests := [][]string{nil, {"X-A:"}, {"X-A: 1"}, {"X-B: 1"}, {"X-A: 1", "X-B: 23"}, {"X-A: 12", "X-B: 3"}}
	for range 2 {
		for i, fields := range requests {
			p.get("/", fields...).wantBody(strconv.Itoa(i + 1))
		}
	}
	p.get("/", "X-A: 1", "X-Unlisted: 1").wantCache("hit").wantBody("3")
	o.wantCount(len(requests))
}

func TestVaryComparesNormalisedValues(t *testing.T) {
	t.Parallel()
	_, p := startCache(t, numbered(hourFresh, "Vary: Accept-Language"))
	p.get("/", "Accept-Language: en, de").wantBody("1")
	p.get("/", "Accept-Language: en  ,de").wantBody("1")
	p.get("/", "Accept-Language: en", "Accept-Language: de").wantBody("1")
	p.get("/", "Accept-Language: EN, De").wantBody("1")
	p.get("/", "Accept-Language: fr").wantCache("fwd=vary-miss").wantBody("2")
}

func TestVaryStarNeverMatches(t *testing.T) {
	t.Parallel()
	_, p := startCache(t, numbered(hourFresh))
	p.wantKept(false, "/alone", replying("Vary: *")...)
	p.wantKept(false, "/listed", replying("Vary: X-A, *")...)
	p.wantKept(false, "/second", replying("Vary: X-A", "Vary: *")...)
}

func TestOldestVariantMakesRoom(t *testing.T) {
	t.Parallel()
	const limit = 64
	_, p := startCache(t, numbered(hourFresh, "Vary: X-A"))
	for i := 1; i <= limit+1; i++ {
		p.get("/", fmt.Sprint("X-A: ", i)).wantCache("stored")
	}
	for i := 2; i <= limit+1; i++ {
		p.get("/", fmt.Sprint("X-A: ", i)).wantCache("hit").wantBody(strconv.Itoa(i))
	}
	p.get("/", "X-A: 1").wantCache("fwd=vary-miss")
}

func TestChangedVaryNeverGivesTheWrongVariant(t *testing.T) {
	t.Parallel()
	_, p := startCache(t, byTurns(reply("by a", hourFresh, "Vary: X-A"), numbered(hourFresh, "Vary: X-B")))
	p.get("/", "X-A: 1").wantBody("by a")
	p.wantKept(true, "/", "X-A: 2", "X-B: 2").wantBody("1")
	p.get("/", "X-A: 2", "X-B: 1").wantBody("2")
}

func TestRevalidationKeepsToItsVariant(t *testing.T) {
	t.Parallel()
	o, p := startCache(t, byTurns(numbered("Cache-Control: no-cache", "Vary: X-A", firstTag), unchanged(hourFresh, firstTag), reply("other")))
	p.get("/", "X-A: 1")
	p.get("/", "X-A: 1").wantCache("fwd-status=304").wantBody("1")
	o.wantHeader("X-A", "1")
	p.get("/", "X-A: 1").wantCache("hit").wantHeader("Vary", "X-A")
	p.get("/", "X-A: 2").wantCache("fwd=vary-miss").wantBody("other")
}
