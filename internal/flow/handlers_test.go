package flow_test

import (
	"fmt"
	"io"
	"net/http"
	"testing"
	"time"

	"larder/internal/flow/flowtest"
)

const (
	values  = "[zone.kv]\nmemory = \"2m\"\n[[route]]\nkv = true\n" + flowtest.Rule + "ttl = \"1m\"\n"
	manager = "\n[manager]\n"
)

func TestAValueIsWrittenReadAndDeleted(t *testing.T) {
	h := flowtest.New(t, values)
	h.Get("/k").ExpectHead(404)
	for _, value := range []string{"small", flowtest.Body(600_000)} {
		tag := h.Send("PUT", "/k", value, "Content-Type: text/x").Expect(200, "stored\n").Got().Field("ETag")
		h.OnLoop(1).Get("/k").Expect(200, value, "Content-Type: text/x", "ETag: "+tag)
		h.Get("/k", "Range: bytes=1-3").Expect(206, value[1:4])
		h.Get("/k", "If-None-Match: "+tag).Expect(304, "")
	}
	h.Begin("DELETE", "/k").Expect(200, "deleted\n")
	h.Get("/k").ExpectHead(404)
}

func TestAValueExpires(t *testing.T) {
	h := flowtest.New(t, values)
	h.Send("PUT", "/k", "value").ExpectHead(200)
	h.Advance(59 * time.Second)
	h.Get("/k").Expect(200, "value")
	h.Advance(time.Second)
	h.Get("/k").ExpectHead(404)
}

func TestAWriteThatIsRefusedOrUnfinishedLeavesTheValue(t *testing.T) {
	h := flowtest.New(t, values)
	h.Send("PUT", "/k", "kept").ExpectHead(200)
	h.Send("PUT", "/k", "").ExpectHead(400)
	h.Send("PUT", "/k", "x", "Content-Range: bytes 0-0/4").ExpectHead(400)
	h.Send("PATCH", "/k", "x").ExpectHead(405, "Allow: GET, HEAD, POST, PUT, DELETE")
	h.Send("PUT", "/k", "x", "If-None-Match: *").ExpectHead(412)
	h.Begin("PUT", "/k", chunked).Upload(flowtest.Body(3 << 20)).ExpectHead(507)
	h.Begin("PUT", "/k", chunked).Upload("x").EndUpload(io.ErrUnexpectedEOF).ExpectHead(400)
	h.Begin("PUT", "/k", flowtest.Length(600_000)).Upload(flowtest.Body(400_000)).Leave()
	h.Get("/k").Expect(200, "kept")
}

func TestAWritesConditionIsJudgedWhenItsBodyHasCome(t *testing.T) {
	h := flowtest.New(t, values)
	condition := "If-Match: " + h.Send("PUT", "/k", "first").Response().Field("ETag")
	slow := h.Begin("PUT", "/k", condition, flowtest.Length(4)).Upload("sl")
	h.OnLoop(1).Send("PUT", "/k", "quick", condition).ExpectHead(200)
	slow.Upload("ow").ExpectHead(412)
	h.Get("/k").Expect(200, "quick")
}

func TestASlowReaderKeepsTheValueThatItBeganWith(t *testing.T) {
	h, value := flowtest.New(t, values), flowtest.Body(600_000)
	h.Send("PUT", "/k", value).ExpectHead(200)
	slow := h.Slow().Get("/k").Read(10)
	h.Send("PUT", "/k", "new").ExpectHead(200)
	slow.ReadAll().Expect(200, value)
}

func TestPurgeDeletesAValue(t *testing.T) {
	h := flowtest.New(t, values+manager)
	h.Send("PUT", "/k", "value").ExpectHead(200)
	h.Begin("PURGE", "/k", "Soft: true").ExpectHead(400)
	h.Begin("PURGE", "/k").ExpectHead(200)
	h.Begin("PURGE", "/k").ExpectHead(404)
	h.Get("/k").ExpectHead(404)
}

func TestPurgeRemovesAnObjectOrMakesItStale(t *testing.T) {
	h := flowtest.New(t, manager)
	h.Begin("PURGE", "/a").ExpectHead(404)
	h.Store("/a", "body", minute, tagged)
	h.Begin("PURGE", "/a", "Soft: true").Expect(200, "purged\n")
	c := h.Get("/a")
	h.Call().Expect("GET /a", `If-None-Match: "v1"`).Head(304, minute, tagged)
	c.Expect(200, "body")
	h.Begin("PURGE", "/a").Expect(200, "purged\n")
	h.Get("/a")
	h.Call().Expect("GET /a", "If-None-Match:")
}

func TestTheManagerGetsTheWholeRequestAndItsAnswerIsSent(t *testing.T) {
	h := flowtest.New(t, manager)
	h.Manager.HandlerFunc = func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		w.Header().Set("X-Seen", r.Header.Get("X-Sent"))
		w.WriteHeader(http.StatusCreated)
		fmt.Fprintf(w, "%s %s %s", r.Method, r.URL, body)
	}
	c := h.Begin("POST", "/larder/rules?a=1", "X-Sent: 1", chunked).Upload("bo").ExpectNothing()
	c.Upload("dy").EndUpload(io.EOF).Expect(201, "POST /larder/rules?a=1 body", "X-Seen: 1")
	h.Begin("POST", "/larder", flowtest.Length(1<<20+1)).ExpectHead(413)
	h.Begin("POST", "/larder", chunked).Upload(flowtest.Body(1<<20 + 1)).ExpectHead(413)
	h.Get("/larders")
	h.Call().Expect("GET /larders")
}

func TestTheManagersTokenIsAskedForAndReachesNoOrigin(t *testing.T) {
	h := flowtest.New(t, manager)
	h.Manager.Token, h.Manager.HandlerFunc = "Bearer secret", func(http.ResponseWriter, *http.Request) {}
	h.Get("/larder").ExpectHead(401, `WWW-Authenticate: Bearer realm="larder"`)
	h.Begin("PURGE", "/a").ExpectHead(401)
	h.Get("/larder", "Authorization: Bearer secret").Expect(200, "")
	h.Get("/a", "Authorization: Bearer secret")
	h.Call().Expect("GET /a", "Authorization:")
	h.Get("/b", "Authorization: Bearer other")
	h.Call().Expect("GET /b", "Authorization: Bearer other")
}

func TestJobsAreBoundedAndOutlastTheirClients(t *testing.T) {
	const maxJobs = 64
	h, proceed := flowtest.New(t, manager), make(chan struct{})
	defer close(proceed)
	h.Manager.HandlerFunc = func(w http.ResponseWriter, _ *http.Request) {
		<-proceed
		fmt.Fprint(w, "late")
	}
	for range maxJobs {
		h.Get("/larder").ExpectNothing().Leave()
	}
	h.Get("/larder").ExpectHead(503)
	h.Store("/a", "the loop is free", minute)
}

func TestAPanicInTheManagerCostsOneRequest(t *testing.T) {
	h := flowtest.New(t, manager)
	h.Manager.HandlerFunc = func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprint(w, "half")
		panic("broken")
	}
	h.Get("/larder").Expect(500, "")
}
