package e2e

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"strconv"
	"strings"
	"time"
)

// A soakRead is a request for a file, and what is known when it is sent.
type soakRead struct {
	*soakExchange
	file    *soakFile
	flavor  int
	ranges  []soakRange
	accepts string
	named   int64 // the version in If-None-Match or If-Range; -1 for none
	floor   int64
	exposed time.Time
}

func (s *soak) readFile(random *rand.Rand, f *soakFile) { s.readFileStalling(random, f, 0) }

func (s *soak) readFileStalling(random *rand.Rand, f *soakFile, stall time.Duration) {
	r := &soakRead{file: f, flavor: random.IntN(soakFlavors), named: -1, exposed: f.enter()}
	defer f.leave()
	invalidated, invalidAt := f.invalidation()
	r.floor = f.floor.Load()
	request := r.compose(random)
	request.stall = stall
	r.soakExchange = s.send(oneOf(random, s.clients...), request)
	if !s.killing.since(invalidAt) && !s.upgrading.since(invalidAt) {
		r.floor = max(r.floor, invalidated)
	}
	if r.status != 0 && r.status < http.StatusInternalServerError {
		kind, err := r.check()
		if err != nil {
			s.fail("%v: %v\n%+v", err, r.soakExchange, f.soakTraits)
		}
		s.countRead(r, kind)
	}
	if r.failed() {
		s.excuseRead(r)
	}
}

func (r *soakRead) compose(random *rand.Rand) soakRequest {
	f := r.file
	request := soakRequest{method: http.MethodGet, target: f.path, fields: []string{"Host: " + f.host, fmt.Sprint("Flavor: ", r.flavor)}}
	add := func(name, value string) { request.fields = append(request.fields, name+": "+value) }
	if r.accepts = oneOf(random, "", "", "gzip", "zstd", "gzip, zstd"); r.accepts != "" {
		add("Accept-Encoding", r.accepts)
	}
	condition := "If-None-Match"
	switch n := random.IntN(20); {
	case n == 0:
		request.method = http.MethodHead
	case n < 9:
		r.ranges, condition = newSoakRanges(random, f.size), "If-Range"
		add("Range", soakRangeField(r.ranges))
	}
	if random.IntN(5) == 0 && f.etag(0, 0) != "" {
		r.named = max(f.version.Load()-random.Int64N(2), 0)
		add(condition, f.etag(r.named, r.flavor))
	}
	request.misbehave(random, f.size)
	return request
}

// check judges a response as far as it has come, and says what kind it is.
func (r *soakRead) check() (kind string, err error) {
	f := r.file
	switch r.status {
	case http.StatusNotModified:
		if r.ranges != nil || r.named < r.floor {
			return "", fmt.Errorf("a 304 for version %d, although all before %d are purged", r.named, r.floor)
		}
		return "304", nil
	case http.StatusRequestedRangeNotSatisfiable:
		return "416", r.checkUnsatisfiable()
	}
	version, err := strconv.ParseInt(r.header.Get("Version"), 10, 64)
	if newest := f.served.Load(); err != nil || version < r.floor || version > newest {
		return "", fmt.Errorf("want a version from %d, before which all are purged, to %d", r.floor, newest)
	}
	tag := strings.Trim(f.etag(version, r.flavor), `W/"`)
	if !strings.Contains(r.header.Get("ETag"), tag) {
		return "", fmt.Errorf("want the ETag %s", tag)
	}
	if r.status == http.StatusPartialContent && r.named >= 0 && (r.named != version || f.validator != "strong") {
		return "", errors.New("a range despite If-Range")
	}
	if coding := r.header.Get("Content-Encoding"); coding != f.coding && !strings.Contains(r.accepts, coding) {
		return "", errors.New("a coding that is not accepted")
	}
	return r.checkContent(f.content(version, r.flavor), r.ranges)
}

func (r *soakRead) checkUnsatisfiable() error {
	f := r.file
	for version := f.served.Load(); version >= r.floor && r.ranges != nil; version-- {
		if size := f.content(version, r.flavor).in(f.coding).Size(); len(soakSpans(r.ranges, size)) == 0 {
			return nil
		}
	}
	return errors.New("a 416 although a range is within the file")
}

func (s *soak) countRead(r *soakRead, kind string) {
	s.outcomes.add("checked: bytes", int64(len(r.body)))
	switch {
	case errors.Is(r.err, errHungUp):
		kind = "hung up"
	case r.err != nil:
		kind = "cut"
	case r.stall > 0:
		s.count("checked", "stalled")
	case r.slow:
		s.count("checked", "slow")
	case kind == "whole" && r.file.coding != "":
		kind = "decoded"
	}
	s.count("checked", kind)
	for param := range strings.SplitSeq(r.header.Get("Cache-Status"), "; ") {
		if param == "hit" || param == "collapsed" || strings.HasPrefix(param, "fwd=") {
			s.count("cache", param)
		}
	}
}

func (s *soak) excuseRead(r *soakRead) {
	f := r.file
	version, err := strconv.ParseInt(r.header.Get("Version"), 10, 64)
	// Only an object that is fetched in pieces can find that the origin has moved on.
	joinable := f.validator == "strong" || f.validator == "date"
	switch {
	case f.faults.since(r.exposed):
		s.count("excused", "origin's fault")
	case err == nil && joinable && version < f.served.Load() && r.header.Get("Cache-Status") != "":
		s.count("excused", "changed at the origin")
	case err == nil && f.behind.since(r.exposed) && r.header.Get("Cache-Status") != "":
		s.count("excused", "origins that disagree")
	default:
		s.excuse(r.soakExchange, f.soakTraits)
	}
}
