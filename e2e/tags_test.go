package e2e

import (
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"testing"
)

const mostTags = 4096

// tagOf has 16 bytes, so mostTags of them are 64 KiB.
func tagOf(page, n int) string { return fmt.Sprintf("page%05d-%06d", page, n) }

func tagsOf(page, count int) string {
	tags := make([]string, count)
	for n := range tags {
		tags[n] = tagOf(page, n)
	}
	return strings.Join(tags, ", ")
}

// manyTagged gives "/PAGE" as many tags as an object may have, or X-Tags of them, with X-Longer after the last.
func manyTagged() http.HandlerFunc {
	next := numbered(hourFresh)
	return func(w http.ResponseWriter, r *http.Request) {
		page, _ := strconv.Atoi(r.URL.Path[1:])
		count, err := strconv.Atoi(r.Header.Get("X-Tags"))
		if err != nil {
			count = mostTags
		}
		w.Header().Set("Cache-Tag", tagsOf(page, count)+r.Header.Get("X-Longer"))
		next(w, r)
	}
}

func TestAResponseWithTooManyTagsIsNotStored(t *testing.T) {
	t.Parallel()
	p := start(t, site(newOrigin(t, manyTagged()).addr), autoRule, managerOn, "[log]\nlevel = 'debug'")
	p.wantKept(true, "/1").wantHeader("Cache-Tag")
	p.purge("tag: "+tagOf(1, mostTags-1)).wantHeader("Purged", "1")
	for target, fields := range map[string][]string{
		"/2": {"X-Longer: x"},
		"/3": {"X-Tags: 1", "X-Longer: ," + numberedList("t", mostTags, ",")},
		"/4": {"X-Tags: 12000"},
	} {
		p.wantKept(false, target, fields...).wantStatus(http.StatusOK).wantCache("detail=too-many-tags")
	}
	p.awaitLog("not stored: the response has more than 4,096 tags, or more than 64 KiB of them")
}

func TestARevalidationMayBringManyTags(t *testing.T) {
	t.Parallel()
	confirming := func(count int) http.HandlerFunc {
		return replyStatus(http.StatusNotModified, "", hourFresh, "Surrogate-Key: "+tagsOf(1, count))
	}
	_, p := startManaged(t, byTurns(staleReply("page", "max-age=60"), confirming(mostTags), confirming(mostTags+1)))
	p.get("/")
	p.get("/").wantBody("page").wantCache("stored")
	p.purge("tag: "+tagOf(1, 2000), "soft: true").wantHeader("Purged", "1")
	p.get("/").wantBody("page").wantCache("!stored", "detail=too-many-tags")
}

func TestARouteWithoutRulesPassesManyTagsOn(t *testing.T) {
	t.Parallel()
	p := start(t, site(newOrigin(t, manyTagged()).addr))
	p.get("/1", "X-Tags: 14000").wantBody("1").wantHeader("Cache-Tag", tagsOf(1, 14000))
	p.get("/2").wantBody("2").wantHeader("Cache-Tag", tagsOf(2, mostTags))
}

func TestAPurgeByTagReadsLittleOfADiskOfObjectsWithManyTags(t *testing.T) {
	t.Parallel()
	const pages = 40
	for _, count := range []int{30, mostTags} {
		s := newDiskSite(t, newOrigin(t, manyTagged()))
		s.rule = "memory = false\ndisk = 'on'\n" + managerOn
		p := s.start()
		for page := range pages {
			p.get(fmt.Sprint("/", page), fmt.Sprint("X-Tags: ", count), "X-Reply: X-Padding: "+strings.Repeat("x", 8*kib)).wantCache("stored")
		}
		wantPurge := func(page int) {
			t.Helper()
			target, before := fmt.Sprint("/", page), p.procNumber("io", "rchar:", 0)
			p.purge("tag: "+tagOf(page, count-1)).wantHeader("Purged", "1")
			if read, all := p.procNumber("io", "rchar:", 0)-before, int64(pages*(8*kib+count*17)); read > all/5 {
				t.Errorf("with %d tags, the purge has read %d bytes of %d", count, read, all)
			}
			p.get(target, fmt.Sprint("X-Tags: ", count)).wantCache("fwd=uri-miss")
			p.get(fmt.Sprint("/", page+1)).wantCache("hit")
		}
		wantPurge(3)
		p = s.restart(p)
		p.awaitLog("tag filters loaded")
		wantPurge(7)
	}
}

func TestObjectsWithManyTagsAreShared(t *testing.T) {
	t.Parallel()
	f := newFleet(t, manyTagged())
	a, b := f.join(), f.join()
	a.lending(2, func() {
		a.visit("x/1").wantBody("1")
		a.visit("x/2").wantBody("2")
	})
	a.purge("tag: " + tagsOf(3, 3000))
	a.purge("tag: " + tagOf(2, mostTags-1))
	catchUp(b)
	b.visit("x/1").wantBody("1").wantCache("hit", fromShared)
	b.visit("x/2").wantBody("3")
	b.purge("tag: "+tagOf(1, 1234)).wantHeader("Purged", "1")
}
