package action

import (
	"fmt"
	"slices"
	"testing"
)

func TestResponseActions(t *testing.T) {
	for _, c := range []scenario{
		{"http-response set-header X HIT if { cache.hit }", "200 OK|X: 1", "200 OK|X: HIT"},
		{"set-header X %[path]-%ST-%[res.hdr(x)]", "200 OK|Connection: x|X: 1", "200 OK|X: /a-200-1"},
		{"add-header Set-Cookie b=2 ;; del-header Server", "200 OK|Server: s|Set-Cookie: a=1", "200 OK|Set-Cookie: a=1|Set-Cookie: b=2"},
		{`replace-header Location ^http:(.*) https:\1`, "302 Found|Location: http://b/%41", "302 Found|Location: https://b/%41"},
		{"set-var(res.s) status ;; set-status 410 ;; set-header X %[var(res.s)]", "404 No", "410 Gone|X: 404"},
		{`set-status 503 reason "Slow Down"`, "200 OK", "503 Slow Down"},
		{"set-status 200", "304 Same", "304 Same"},
		{"set-status 200", "204 None", "204 None"},
		{"set-status 200", "206 Part", "206 Part"},
		{"set-status 200", "101 Switch", "101 Switch"},
		{"allow if { status 200 } ;; deny", "200 OK", "200 OK"},
		{"allow if { status 200 } ;; deny", "500 Oops", "502|502 Bad Gateway"},
		{"redirect prefix /old code 301 if { status 404 }", "404 No", "301|Location: /old/a"},
		{"return status 503 hdr X %[status]", "500 Oops", "503|X: 500"},
	} {
		e := newEnv(t, "/a")
		e.Response, e.Hit = newResponse(t, c.given), true
		before := slices.Clone(e.Response.Fields)
		received := fmt.Sprint(before)
		reply := mustCompile(t, onResponse, c.lines).Response(e, new(State))
		got := fmt.Sprintf("%d %s%s", e.Response.Status, e.Response.Reason, showFields(&e.Response.Header))
		if reply != nil {
			got = showReply(reply)
		}
		if fmt.Sprint(before) != received {
			t.Errorf("%s writes over the bytes of the response", c.lines)
		}
		if got != c.want {
			t.Errorf("%s on %q: got %q, want %q", c.lines, c.given, got, c.want)
		}
	}
}
