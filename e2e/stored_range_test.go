package e2e

import (
	"fmt"
	"net/http"
	"testing"
)

func TestSingleRangeComesFromTheStoredObject(t *testing.T) {
	t.Parallel()
	const part, size = 256 << 10, 600_000
	body := pattern{1, size}
	o, p := startCache(t, body.serve(hourFresh))
	p.get("/")
	for spec, want := range map[string][2]int64{
		"0-0": {0, 1}, "0-262143": {0, part}, "262143-262144": {part - 1, part + 1}, "262144-": {part, size},
		"-10": {size - 10, size}, "-900000": {0, size}, "599999-900000": {size - 1, size},
	} {
		p.get("/", "Range: bytes="+spec).wantStatus(http.StatusPartialContent).wantBody(body.slice(want[0], want[1])).
			wantHeader("Content-Range", fmt.Sprintf("bytes %d-%d/%d", want[0], want[1]-1, size))
	}
	p.get("/", "Range: bytes=600000-").wantStatus(http.StatusRequestedRangeNotSatisfiable).wantHeader("Content-Range", "bytes */600000")
	p.get("/", "Range: lines=1-2").wantStatus(http.StatusOK).wantPattern(body)
	o.wantCount(1)
}

func TestIfRangeNeedsAStrongMatch(t *testing.T) {
	t.Parallel()
	o, p := startCache(t, reply("0123456789", hourFresh, firstTag, "Last-Modified: "+modifiedDay))
	p.get("/")
	for validator, want := range map[string]string{
		`"v1"`: "234", modifiedDay: "234", `"v2"`: "0123456789", `W/"v1"`: "0123456789", dayAfter: "0123456789",
	} {
		p.get("/", "Range: bytes=2-4", "If-Range: "+validator).wantBody(want)
	}
	o.wantCount(1)
}

func TestRangeOnAColdKeyIsNeverServedAsTheWhole(t *testing.T) {
	t.Parallel()
	body := pattern{1, 1000}
	_, p := startCache(t, body.serve(hourFresh, firstTag), `codes = "all"`)
	p.get("/", "Range: bytes=10-19").wantStatus(http.StatusPartialContent).wantBody(body.slice(10, 20))
	p.get("/").wantStatus(http.StatusOK).wantPattern(body)
}

func TestRangeLeavesAStoredErrorWhole(t *testing.T) {
	t.Parallel()
	_, p := startCache(t, replyStatus(http.StatusNotFound, "not here", hourFresh))
	p.get("/")
	p.get("/", "Range: bytes=0-2").wantStatus(http.StatusNotFound).wantBody("not here")
}
