package action

import (
	"errors"
	"strings"
	"testing"

	"larder/internal/rules/acl"
)

func TestCompileErrors(t *testing.T) {
	for on, mistakes := range map[side]map[string]string{
		onRequest: {
			"":                                     "the action is missing",
			"denny":                                `did you mean "deny"`,
			"track-sc0 src":                        "use one of: add-header, allow",
			"http-response deny":                   "the other list",
			"set-status 200":                       "move it to the response actions",
			"deny if":                              "the condition is empty",
			"deny if { status 200 }":               "reads the response",
			"set-header X %[res.hdr(y)]":           "reads the response",
			"allow { path / }":                     `"{" is not expected`,
			"deny deny_status 99":                  "from 200 to 599",
			"return string a":                      "has no type",
			"return string a string b":             "second body",
			"return status 204 string a":           "has no body",
			"return file none":                     "cannot read the body",
			"return hdr Content-Length 1":          "frames the message",
			"return hdr Date 1":                    "hdr cannot give",
			`return content-type a\r\nb string a`:  "control character",
			"redirect code 301":                    "leads nowhere",
			"redirect location / code 200":         "not a redirect",
			"redirect location / prefix /":         "takes one of",
			"redirect scheme https://":             "not a scheme",
			"set-header X":                         "a word is missing",
			"set-header X a b":                     `"b" is not expected`,
			"set-header X: a":                      "not a header name",
			`set-header X a\nb`:                    "control character",
			"set-header X %[src":                   `lacks its "]"`,
			"set-header X %[]":                     "the sample is missing",
			"set-header X %[srcc]":                 `did you mean "src"`,
			"set-header X 100%":                    "%% for a percent sign",
			"set-header Host a/b":                  "not a host",
			"add-header transfer-encoding chunked": "frames the message",
			"del-header Connection":                "frames the message",
			"replace-header Upgrade a b":           "frames the message",
			"add-header Host a":                    "exactly one Host",
			"del-header host":                      "exactly one Host",
			"del-header a -m dir":                  `"dir" is not expected`,
			"replace-header X ( a":                 "RE2",
			`replace-path (a) /\2`:                 "refers to a group",
			"set-path a":                           `start it with "/"`,
			"set-path /a?b":                        "set-query",
			"set-path /a/../b":                     `".." segment`,
			"set-query 'a b'":                      "%20 for a space",
			"set-var src":                          "the variable is missing",
			"set-var(sess.a) src":                  "write txn.a",
			"set-var(txn.a) int(x)":                "whole number",
			"auth user hunter2":                    "NAME:PASSWORD",
			"auth ann:hunter2":                     "not expected",
			"auth user ann:${UNSET}":               "is not set",
			"auth user ann:{SHA}hunter2":           "damaged",
			"auth -f bcrypt":                       `bcrypt:2: the password of "bob"`,
		},
		onResponse: {
			"deny if { req.body a }":      "keep what is needed with set-var",
			"auth":                        "move it to the request actions",
			"set-path /":                  "move it to the request actions",
			"set-status 304":              "absent or partial",
			"set-header Content-Length 1": "frames the message",
		},
	} {
		scope := newScope(t)
		for line, want := range mistakes {
			list, err := compileList(scope, []string{line}, on)
			if list != nil || err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
				t.Errorf("%s: got %v, want an error with %s", line, err, want)
			}
		}
	}
}

func TestEveryWrongLineIsReported(t *testing.T) {
	_, err := CompileRequest(new(acl.Scope), []string{"allow", "x", "deny", "y"})
	first, ok := errors.AsType[*LineError](err)
	if !ok || first.Index != 1 || strings.Count(err.Error(), "\n") != 1 || !strings.Contains(err.Error(), "\naction 4: ") {
		t.Errorf("got %v", err)
	}
}

func TestNeeds(t *testing.T) {
	list := mustCompile(t, onRequest, "deny if { src_http_req_rate gt 1 } ;; set-header X %[dst] ;; set-var(txn.a) req.body")
	if got, want := list.Needs(), acl.NeedsSourceRequestRate|acl.NeedsDst|acl.NeedsBody; got != want {
		t.Errorf("got %b, want %b", got, want)
	}
	empty, err := CompileResponse(new(acl.Scope), nil)
	if err != nil || empty != nil || empty.Needs() != 0 || empty.Response(nil, nil) != nil || empty.Request(nil, nil, false) != nil {
		t.Errorf("no lines give %v, %v", empty, err)
	}
}
