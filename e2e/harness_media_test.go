package e2e

import (
	"errors"
	"fmt"
	"io"
	"mime"
	"mime/multipart"
	"net/http"
	"slices"
	"strings"
	"testing"
)

// mediaPart is the part size in scenarios about parts: small, so that little has to be moved.
const mediaPart = 64 * kib

func mediaZone(memory int64) string {
	return fmt.Sprintf("%s\npart_size = %d", defaultZone(memory), mediaPart)
}

// startMedia is startCache with a zone of the given size.
func startMedia(t *testing.T, memory int64, handler http.HandlerFunc, lines ...string) (*origin, *larder) {
	t.Helper()
	return startCache(t, handler, append(lines, mediaZone(memory))...)
}

// film serves the pattern fresh, under a strong validator that names its seed.
func (b pattern) film(fields ...string) http.HandlerFunc {
	return b.serve(append([]string{hourFresh, b.tag()}, fields...)...)
}

func (b pattern) tag() string { return fmt.Sprintf(`ETag: "v%d"`, b.seed) }

// A span is the bytes from one offset up to another.
type span struct{ from, to int64 }

// partSpan is the parts from one number up to another.
func partSpan(from, to int64) span { return span{from * mediaPart, to * mediaPart} }

func (s span) String() string { return fmt.Sprintf("%d-%d", s.from, s.to-1) }

func rangeField(spans ...span) string {
	specs := make([]string, len(spans))
	for i, s := range spans {
		specs[i] = s.String()
	}
	return "Range: bytes=" + strings.Join(specs, ",")
}

// askedSpan returns a request's range, if it is a single closed one.
func askedSpan(h http.Header) (s span, ok bool) {
	_, err := fmt.Sscanf(h.Get("Range"), "bytes=%d-%d", &s.from, &s.to)
	return span{s.from, s.to + 1}, err == nil
}

// checkSpan reads r to its end, and compares it with a span of the pattern.
func (b pattern) checkSpan(r io.Reader, s span) error { return pattern{b.seed, s.to}.check(r, s.from) }

// checkRanges reads a 206, which must carry just these spans in this order.
func (r *response) checkRanges(b pattern, spans ...span) error {
	if r.StatusCode != http.StatusPartialContent {
		return fmt.Errorf("%w: status %d, want 206", errWrongBytes, r.StatusCode)
	}
	check := func(contentRange string, body io.Reader, s span) error {
		if want := fmt.Sprintf("bytes %v/%d", s, b.size); contentRange != want {
			return fmt.Errorf("%w: Content-Range is %q, want %q", errWrongBytes, contentRange, want)
		}
		return b.checkSpan(body, s)
	}
	body := io.MultiReader(strings.NewReader(r.body), r.Body)
	if len(spans) == 1 {
		return check(r.Header.Get("Content-Range"), body, spans[0])
	}
	kind, params, err := mime.ParseMediaType(r.Header.Get("Content-Type"))
	if err != nil || kind != "multipart/byteranges" {
		return fmt.Errorf("%w: Content-Type is %q", errWrongBytes, r.Header.Get("Content-Type"))
	}
	whole, err := io.ReadAll(body)
	pieces := multipart.NewReader(strings.NewReader(string(whole)), params["boundary"])
	if err != nil {
		return err
	}
	for _, s := range spans {
		piece, err := pieces.NextRawPart()
		if err == nil {
			err = check(piece.Header.Get("Content-Range"), piece, s)
		}
		if err != nil {
			return fmt.Errorf("%w: in span %v: %w", errWrongBytes, s, err)
		}
	}
	if _, err := pieces.NextRawPart(); !errors.Is(err, io.EOF) {
		return fmt.Errorf("%w: no clean end after the last span", errWrongBytes)
	}
	return nil
}

func (r *response) wantRanges(b pattern, spans ...span) *response {
	r.t.Helper()
	defer r.Body.Close()
	if err := r.checkRanges(b, spans...); err != nil {
		r.t.Errorf("%s %v (Cache-Status %q): %v", r.label, spans, r.Header.Get("Cache-Status"), err)
	}
	return r
}

// watch asks for spans of a target, and checks that they are the pattern's.
func (p *larder) watch(target string, b pattern, spans ...span) *response {
	p.t.Helper()
	return p.open(http.MethodGet, target, nil, rangeField(spans...)).wantRanges(b, spans...)
}

// awaitHit is watch until it is a hit: a client has its bytes before the rest of their part has arrived.
func (p *larder) awaitHit(target string, b pattern, s span, fields ...string) {
	p.t.Helper()
	eventually(p.t, "the range is a hit", func() bool {
		return p.get(target, append(fields, rangeField(s))...).wantRanges(b, s).hasCache("hit")
	})
}

// inSentOrder returns the spans in the order that they have in the body, which has been read.
func (r *response) inSentOrder(spans []span) []span {
	at := func(s span) int { return strings.Index(r.body, "Content-Range: bytes "+s.String()+"/") }
	return slices.SortedFunc(slices.Values(spans), func(a, b span) int { return at(a) - at(b) })
}

// wantFetches checks the ranges of all requests so far.
func (o *origin) wantFetches(spans ...span) {
	o.t.Helper()
	var got, want []string
	for _, r := range o.requests() {
		got = append(got, "Range: "+r.header.Get("Range"))
	}
	for _, s := range spans {
		want = append(want, rangeField(s))
	}
	if !slices.Equal(got, want) {
		o.t.Errorf("the origin saw %q, want %q", got, want)
	}
}

// counting adds up the body bytes that handler sends.
func (c *tally) counting(handler http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) { handler(countedWriter{w, c}, r) }
}

type countedWriter struct {
	http.ResponseWriter
	sent *tally
}

func (w countedWriter) Write(p []byte) (int, error) {
	w.sent.Add(int64(len(p)))
	return w.ResponseWriter.Write(p)
}

// ignoringRanges hides a request's range from handler.
func ignoringRanges(handler http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		r.Header.Del("Range")
		handler(w, r)
	}
}
