package fuzz

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"

	"larder/httpparse"
	"larder/internal/rules/acl"
	"larder/internal/rules/action"
)

// FuzzActions compiles any lines and runs them on any request. What comes out, be it a request or a reply, must parse
// back as the same message with the same framing, and the bytes received must be left alone.
func FuzzActions(f *testing.F) {
	const head = "GET //a/%2e./%0d%0a%25?x=%0a+%2e%2e&y HTTP/1.1\r\nHost: a.example\r\nAuthorization: Basic YTox\r\nX: ../ #?\r\n\r\n"
	for _, lines := range []string{
		"auth realm r user a:1\nset-header X %[urlp(x),url_dec]\ndel-header a -m beg", `replace-header x (.*) \1%ci`,
		"set-var(txn.p) path\nset-path /v%[var(txn.p)]\nset-query a=%[hdr(x)]&%[query]", `replace-path ^/(.*) /b/\1 if METH_GET`,
		"redirect prefix / append-slash code 301", "redirect location https://%[hdr(x)]%[url]?%[path]", "set-header Host %[hdr(x)]",
		"deny status 429 content-type text/html lf-string %[url] hdr A %[path,url_dec] unless { path /x }",
	} {
		f.Add(lines, head)
	}
	f.Fuzz(func(t *testing.T, lines, head string) {
		scope, split := new(acl.Scope).Sealed(), strings.Split(lines, "\n")
		if list, err := action.CompileResponse(scope, split); (list == nil) == (err == nil) {
			t.Fatalf("got %v together with %v", list, err)
		}
		list, err := action.CompileRequest(scope, split)
		buf := []byte(head)
		env := actionEnv(buf)
		if err != nil || env == nil {
			return
		}
		if reply := list.Request(env, new(action.State), false); reply != nil {
			actionCheckReply(t, reply)
		} else {
			actionCheckRequest(t, env)
		}
		if string(buf) != head {
			t.Fatalf("the request became %q", buf)
		}
	})
}

// FuzzActionValues puts any target and header through fixed actions, whose confinement must hold.
func FuzzActionValues(f *testing.F) {
	f.Add("/pub/%252e%252e/a?x=%2f%5c", "%2e%2E/")
	f.Add(`//b.example/\?x=/`, "/\t/b.example")
	compile := func(lines ...string) (lists []*action.List) {
		for _, line := range lines {
			list, err := action.CompileRequest(new(acl.Scope), []string{line})
			if err != nil {
				f.Fatal(err)
			}
			lists = append(lists, list)
		}
		return lists
	}
	lists := compile(`replace-path ^(?:/pub)?(.*) /jail/\1`, "set-path /jail/%[hdr(x)]%[urlp(x),url_dec]%[path]",
		"redirect prefix /", "redirect location /%[hdr(x)]%[urlp(x),url_dec]", "redirect location %[path]%[url]")
	f.Fuzz(func(t *testing.T, target, value string) {
		for at, list := range lists {
			env := actionEnv([]byte("GET " + target + " HTTP/1.1\r\nHost: a\r\nX: " + value + "\r\n\r\n"))
			if env == nil {
				return
			}
			reply := list.Request(env, new(action.State), false)
			if reply == nil {
				if !bytes.HasPrefix(acl.NormalPath(env.Request.Path), []byte("/jail/")) {
					t.Fatalf("list %d leads to %q", at, env.Request.Path)
				}
			} else if to := actionCheckReply(t, reply).Get(httpparse.Location); to != nil &&
				(to[0] != '/' || bytes.HasPrefix(to, []byte("//")) || bytes.ContainsAny(to, "\\\t ")) {
				t.Fatalf("list %d redirects to %q", at, to)
			}
		}
	})
}

// actionEnv returns nil for a request that actions never see.
func actionEnv(head []byte) *acl.Env {
	env := &acl.Env{Request: new(httpparse.Request)}
	if n, err := new(httpparse.HeadParser).Request(env.Request, head, 1<<16); n == 0 || err != nil || env.Request.Path == nil {
		return nil
	}
	return env
}

func actionCheckReply(t *testing.T, reply *action.Reply) *httpparse.Header {
	t.Helper()
	h := new(httpparse.Header)
	if err := h.Parse(reply.Fields); err != nil || h.Has(httpparse.ContentLength) || h.Has(httpparse.TransferEncoding) ||
		len(h.Fields) != bytes.Count(reply.Fields, []byte("\n")) {
		t.Fatalf("the reply has the fields %q: %v", reply.Fields, err)
	}
	return h
}

func actionCheckRequest(t *testing.T, env *acl.Env) {
	t.Helper()
	r, again := env.Request, new(httpparse.Request)
	head := fmt.Appendf(nil, "%s %s HTTP/1.%d\r\n", r.Method, r.Target, r.Minor)
	for _, f := range r.Fields {
		head = fmt.Appendf(head, "%s: %s\r\n", f.Name, f.Value)
	}
	if len(r.Fields) > 256 {
		return // added fields may pass the parser's limit
	}
	head = append(head, "\r\n"...)
	n, err := new(httpparse.HeadParser).Request(again, head, len(head))
	sameValue := func(a, b httpparse.Field) bool { return bytes.Equal(a.Value, b.Value) }
	if err != nil || n != len(head) || again.Length != r.Length || !slices.EqualFunc(again.Fields, r.Fields, sameValue) ||
		!bytes.Equal(again.Path, r.Path) || !bytes.Equal(again.Query, r.Query) {
		t.Fatalf("%q does not parse back: %v", head, err)
	}
	if !bytes.Equal(env.Path(), acl.NormalPath(r.Path)) {
		t.Fatalf("tests see %q for %q", env.Path(), r.Path)
	}
}
