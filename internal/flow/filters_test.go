package flow_test

import (
	"compress/gzip"
	"io"
	"mime"
	"mime/multipart"
	"strings"
	"testing"

	"larder/internal/flow/flowtest"
)

const (
	compressing = flowtest.Route + `compress = ["gzip"]` + flowtest.Rule
	plainText   = "Content-Type: text/plain"
	takesGzip   = "Accept-Encoding: gzip"
)

func expectGzip(t *testing.T, c *flowtest.Client, want string) flowtest.Response {
	t.Helper()
	got := c.ExpectHead(200, "Content-Encoding: gzip", "Vary: Accept-Encoding").Response()
	r, err := gzip.NewReader(strings.NewReader(got.Body))
	if err != nil {
		t.Fatal(err)
	}
	if plain, err := io.ReadAll(r); err != nil || string(plain) != want || got.Cut {
		t.Fatalf("it decodes to %d bytes and %v, want %d", len(plain), err, len(want))
	}
	return got
}

func gzipped(text string) string {
	var out strings.Builder
	w := gzip.NewWriter(&out)
	_, _ = io.WriteString(w, text) // a Builder takes all
	w.Close()
	return out.String()
}

func TestEachCodingHasItsOwnTagAndIts304(t *testing.T) {
	h, body := flowtest.New(t, compressing), flowtest.Body(200_000)
	c := h.Get("/a", takesGzip)
	h.Call().Expect("GET /a", "Accept-Encoding:").Respond(200, body, minute, tagged, plainText)
	coded := expectGzip(t, c, body)
	tag := coded.Field("ETag")
	h.Get("/a", takesGzip).Expect(200, coded.Body, "ETag: "+tag, flowtest.Length(len(coded.Body)))
	h.Get("/a", takesGzip, "If-None-Match: "+tag).Expect(304, "", "ETag: "+tag, "Vary: Accept-Encoding", "Content-Encoding:")
	h.Get("/a", "If-None-Match: "+tag).Expect(200, body, tagged, "Vary: Accept-Encoding")
	h.Get("/a", `If-None-Match: "v1"`).Expect(304, "", tagged)
	h.Get("/a", takesGzip, "Range: bytes=5-9").Expect(206, body[5:10], tagged, "Content-Encoding:")
}

func TestARelayedResponseIsCompressedAndItsTagIsTranslated(t *testing.T) {
	h, body := flowtest.New(t, flowtest.Route+`compress = ["gzip"]`), flowtest.Body(5000)
	c := h.Get("/a", takesGzip)
	h.Call().Respond(200, body, tagged, plainText)
	tag := expectGzip(t, c, body).Field("ETag")
	c = h.Get("/a", takesGzip, "If-None-Match: "+tag)
	h.Call().Expect("GET /a", `If-None-Match: "v1"`).Head(304, tagged)
	c.Expect(304, "", "ETag: "+tag, "Vary: Accept-Encoding")
}

func TestARenditionOutlastsTheClientThatBeganIt(t *testing.T) {
	h, body := flowtest.New(t, compressing), flowtest.Body(300_000)
	first := h.Get("/a", takesGzip)
	call := h.Call().Head(200, minute, plainText, chunked).Write(body[:100_000])
	second := h.OnLoop(1).Get("/a", takesGzip)
	first.Leave()
	call.Write(body[100_000:]).End()
	expectGzip(t, second, body)
}

func TestAStoredCodingIsRemovedForAClientThatCannotTakeIt(t *testing.T) {
	h, body := flowtest.New(t, ""), flowtest.Body(100_000)
	c := h.Get("/a", takesGzip)
	h.Call().Respond(200, gzipped(body), minute, plainText, "Content-Encoding: gzip")
	c.Expect(200, gzipped(body), "Content-Encoding: gzip")
	h.Get("/a", "Accept-Encoding: identity").Expect(200, body, "Content-Encoding:")
}

func TestConditionsThatTheOriginHasNotSeenAreAnsweredFromARelayedResponse(t *testing.T) {
	h := flowtest.New(t, "")
	c := h.Get("/range", "Range: bytes=3-6")
	call := h.Call().Head(200, noStore, flowtest.Length(10)).Write("01").Write("2345").Write("67")
	c.Expect(206, "3456", "Content-Range: bytes 3-6/10")
	call.ExpectClosed()

	c = h.Get("/beyond", "Range: bytes=30-")
	h.Call().Respond(200, "0123456789", noStore)
	c.ExpectHead(416, "Content-Range: bytes */10")

	c = h.Get("/same", `If-None-Match: "v1"`)
	h.Call().Expect("GET /same", "If-None-Match:").Respond(200, "body", noStore, tagged)
	c.Expect(304, "", tagged)
}

func TestARangeIsTakenFromTheWiderOneThatIsRelayed(t *testing.T) {
	const part = flowtest.PartSize
	h, body := flowtest.New(t, ""), flowtest.Body(3*part)
	c := h.Get("/a", flowtest.Range(part+10, part+20))
	h.Call().Expect("GET /a", flowtest.Range(part, 2*part)).RespondRange(body, part, 2*part, noStore)
	c.Expect(206, body[part+10:part+20], flowtest.ContentRange(part+10, part+20, len(body)))

	c = h.Get("/b", "Range: bytes=-10")
	h.Call().Expect("GET /b", flowtest.Range(0, part)).RespondRange(body, 0, part, noStore)
	h.Call().Expect("GET /b", "Range: bytes=-10").RespondRange(body, len(body)-10, len(body), noStore)
	c.Expect(206, body[len(body)-10:])
}

// expectParts takes the start and the end of each.
func expectParts(t *testing.T, c *flowtest.Client, whole string, spans ...[2]int) {
	t.Helper()
	got := c.ExpectHead(206, "Content-Range:").Response()
	_, parameters, err := mime.ParseMediaType(got.Field("Content-Type"))
	if err != nil {
		t.Fatal(err)
	}
	r := multipart.NewReader(strings.NewReader(got.Body), parameters["boundary"])
	for _, span := range spans {
		part, err := r.NextPart()
		if err != nil {
			t.Fatal(err)
		}
		content, err := io.ReadAll(part)
		if err != nil || string(content) != whole[span[0]:span[1]] || part.Header.Get("Content-Type") != "text/plain" ||
			"Content-Range: "+part.Header.Get("Content-Range") != flowtest.ContentRange(span[0], span[1], len(whole)) {
			t.Fatalf("for %v: %v, %.40q, %v", span, part.Header, content, err)
		}
	}
	if _, err := r.NextPart(); err != io.EOF { // a wrapped one means that the last boundary is missing
		t.Fatalf("after the last part: %v", err)
	}
}

func TestSeveralRangesOfAStoredObjectReachASlowClient(t *testing.T) {
	h, body := flowtest.New(t, compressing), flowtest.Body(200_000)
	h.Store("/a", body, minute, tagged, plainText)
	c := h.Slow().Get("/a", takesGzip, "Range: bytes=150000-150099,10-19")
	for range 70 {
		c.Read(7)
	}
	expectParts(t, c, body, [2]int{150000, 150100}, [2]int{10, 20})
}

func TestSeveralRangesOfABodyThatPassesOnceComeInItsOrder(t *testing.T) {
	h, body := flowtest.New(t, ""), flowtest.Body(200_000)
	c := h.Get("/a", "Range: bytes=150000-150099,10-19")
	h.Call().Head(200, minute, plainText, flowtest.Length(len(body))).Write(body)
	expectParts(t, c, body, [2]int{10, 20}, [2]int{150000, 150100})
}

func TestSeveralRangesFetchOnlyThePartsThatTheyLieIn(t *testing.T) {
	const part = flowtest.PartSize
	h, body := flowtest.New(t, ""), flowtest.Body(10*part)
	c := h.Get("/a", "Range: bytes=10-19,-10")
	h.Call().Expect("GET /a", flowtest.Range(0, part)).RespondRange(body, 0, part, minute, tagged, plainText)
	h.Call().Expect("GET /a", flowtest.Range(9*part, 10*part)).RespondRange(body, 9*part, 10*part, minute, tagged, plainText)
	expectParts(t, c, body, [2]int{10, 20}, [2]int{len(body) - 10, len(body)})
}
