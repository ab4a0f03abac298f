package load

import (
	"fmt"
	"testing"

	"larder/httpparse"
	"larder/internal/rules/acl"
	"larder/internal/rules/action"
)

func TestActionsOnEveryKindOfRoute(t *testing.T) {
	const actions = `request = ["set-var(txn.a) path", "deny if secret"]
response = "set-status 404 if { status 403 }"
rule = [{ if = "{ var(txn.a) /a }" }]
[acl]
secret = "path /secret"`
	for _, text := range []string{site, pooled, "[[route]]\nkv = true\n"} {
		route := mustParse(t, text+actions).Routes[0]
		wantEqual(t, "response needs", route.Response.Needs(), acl.NeedsResponse)
		for path, want := range map[string][]bool{"/a": {false, true}, "/secret": {true, false}} {
			env := &acl.Env{Request: &httpparse.Request{Path: []byte(path)}}
			denied := route.Request.Request(env, new(action.State), false) != nil
			wantEqual(t, "denial and rule for "+path, []bool{denied, route.Rules[0].If.Holds(env)}, want)
		}
	}
}

func TestEmptyActionListsAreNil(t *testing.T) {
	wantEqual(t, "config", mustParse(t, site+"request = []\nresponse = []"), mustParse(t, site))
}

func TestEachWrongActionHasItsLine(t *testing.T) {
	var got []string
	for _, m := range mistakes(t, site+`request = [
  1,
  "allow if TRUE",
  "dney",
  # between
  "set-status 200",
]
response = ["allow",
  "deny if nobody"]`) {
		got = append(got, fmt.Sprint(m.Line, " ", m.Key))
	}
	wantEqual(t, "places", got, []string{"6 route.request", "8 route.request", "10 route.request", "13 route.response"})
}

func TestMemcachedKeyIsATemplate(t *testing.T) {
	key := mustParse(t, pooled+"memcached_key = 'page:%[path]'").Routes[0].MemcachedKey
	wantEqual(t, "key", string(key.Append(nil, &acl.Env{Request: &httpparse.Request{Path: []byte("/a")}})), "page:/a")
	wantMistakes(t, pooled+"memcached_key = ", map[string]string{
		"''":            `5: route.memcached_key: is empty`,
		"'%[pth]'":      `5: route.memcached_key: unknown`,
		"'%[status]'":   `5: route.memcached_key: reads the body or the response`,
		"'%[req.body]'": `5: route.memcached_key: reads the body or the response`,
	})
}
