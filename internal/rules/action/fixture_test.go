package action

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"larder/httpparse"
	"larder/internal/rules/acl"
)

func newScope(tb testing.TB) *acl.Scope {
	tb.Helper()
	dir := tb.TempDir()
	for name, content := range map[string]string{
		"page.html": "<p>%[path]</p>\xff",
		"users":     "# staff\r\nann:{SHA}W6ph5Mm5Pz8GgiULbPgzG37mj9g=\r\n\r\nbob:two:words\r\ncy:{PLAIN}$1\r\n",
		"bcrypt":    "ann:ok\nbob:$2y$05$hunter2\n",
	} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(content), 0o600); err != nil {
			tb.Fatal(err)
		}
	}
	return &acl.Scope{Dir: dir, LookupEnv: func(name string) (string, bool) { return "s3 ${cret}", name == "SECRET" }}
}

// mustCompile takes the lines of a list separated by " ;; ".
func mustCompile(tb testing.TB, on side, lines string) *List {
	tb.Helper()
	list, err := compileList(newScope(tb), strings.Split(lines, " ;; "), on)
	if err != nil {
		tb.Fatalf("%s: %v", lines, err)
	}
	return list
}

// headOf takes a target, or a whole request line, and fields, separated by bars.
func headOf(request string) []byte {
	lines := strings.Split(request, "|")
	if !strings.Contains(lines[0], " ") {
		lines[0] = "GET " + lines[0] + " HTTP/1.1\r\nHost: a.test"
	}
	return []byte(strings.Join(lines, "\r\n") + "\r\n\r\n")
}

func parseRequest(tb testing.TB, e *acl.Env, head []byte) {
	var parser httpparse.HeadParser
	if n, err := parser.Request(e.Request, head, 1<<20); n == 0 || err != nil {
		tb.Fatalf("request %q: %d, %v", head, n, err)
	}
}

func newEnv(tb testing.TB, request string) *acl.Env {
	tb.Helper()
	e := &acl.Env{Request: new(httpparse.Request), Src: netip.MustParseAddr("192.0.2.1")}
	parseRequest(tb, e, headOf(request))
	return e
}

func newResponse(tb testing.TB, response string) *httpparse.Response {
	tb.Helper()
	r := new(httpparse.Response)
	if n, err := new(httpparse.HeadParser).Response(r, headOf("HTTP/1.1 "+response), 1<<20); n == 0 || err != nil {
		tb.Fatalf("response %q: %d, %v", response, n, err)
	}
	return r
}

// showFields lists the fields that would be passed on, but for the usual Host.
func showFields(h *httpparse.Header) string {
	var text strings.Builder
	for i := range h.Fields {
		if f := &h.Fields[i]; !h.HopByHop(f) && string(f.Value) != "a.test" {
			fmt.Fprintf(&text, "|%s: %s", f.Name, f.Value)
		}
	}
	return text.String()
}

// showReply leaves out the fields that every plain reply has.
func showReply(r *Reply) string {
	fields := strings.ReplaceAll(strings.Replace(string(r.Fields), plainFields, "", 1), "\r\n", "|")
	return strings.TrimRight(fmt.Sprintf("%d|%s%s", r.Status, fields, r.Body), "|\n")
}

type scenario struct{ lines, given, want string }

func wantRequests(t *testing.T, scenarios []scenario) {
	t.Helper()
	for _, c := range scenarios {
		e := newEnv(t, c.given)
		reply := mustCompile(t, onRequest, c.lines).Request(e, new(State), false)
		got := string(e.Request.Target) + showFields(&e.Request.Header)
		if reply != nil {
			got = showReply(reply)
		}
		if got != c.want {
			t.Errorf("%s\n  on %q\n got %q\nwant %q", c.lines, c.given, got, c.want)
		}
	}
}
