package acl

import (
	"strings"
	"testing"
)

func wantError(t *testing.T, text string, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("%s: got %v, want an error with %s", text, err, want)
	}
}

func TestCompileErrors(t *testing.T) {
	s := newScope()
	define(t, s, "office", "src 10.0.0.0/8")
	for _, c := range [][2]string{
		{``, `the condition is empty`},
		{`ofice`, `unknown ACL "ofice"; did you mean "office"?`},
		{`meth_get`, `did you mean "METH_GET"?`},
		{`nothing_like_it`, `define it under [acl]`},
		{`path_beg /api`, `"path_beg" is a sample, not an ACL`},
		{`hdr(host) a`, `"hdr(host)" is a sample`},
		{`if office`, `"if" is the key`},
		{`office && TRUE`, `"&&" is not an operator`},
		{`office and TRUE`, `"and" is not an operator`},
		{`( office || TRUE )`, `starts a group`},
		{`|| office`, `"||" needs a test on each side`},
		{`office or`, `"or" needs a test on each side`},
		{`office || || TRUE`, `needs a test on each side`},
		{`office !`, `has no test after it`},
		{`office }`, `closes nothing`},
		{`{path /a }`, `"{path" has a brace in it`},
		{`{ path /a}`, `not closed after "/a}"`},
		{`{ path /a || path /b }`, `not closed after "/a"`},
		{`{ path /a { path /b }`, `not closed after "/a"`},
		{`{`, `not closed`},
		{`{ }`, `the test is empty`},
		{`{ !path /a }`, `put the "!" before the brace`},
		{`{ path_begin /a }`, `unknown sample "path_begin"; did you mean "path_beg"?`},
		{`{ var(path) -m beg /a }`, `txn.NAME`},
		{`{ var(txn.n) gt 5 }`, `-m int`},
		{`{ ssl_fc_snl a }`, `ssl_fc_sni`},
		{`{ path,lowr a }`, `did you mean "lower"?`},
		{`{ path,base64 a }`, `use one of: lower, upper, host_only, url_dec`},
		{`{ path,lower(1) a }`, `"lower" takes no argument`},
		{`{ url,url_dec(yes) a }`, `url_dec cannot take "yes"`},
		{`{ path_beg,lower /a }`, `give the method with -m`},
		{`{ path(a) b }`, `"path" takes no argument`},
		{`{ hdr(a, 1) b }`, `lacks its ")"`},
		{`{ hdr(a)b }`, `has "b" after its ")"`},
		{`{ hdr(a,1,2) b }`, `takes at most 2`},
		{`{ hdr(a,last) b }`, `"last" is not an occurrence`},
		{`{ hdr(Host:) b }`, `"Host:" is not a header name`},
		{`{ urlp(a,bc) b }`, `"bc" is not a delimiter`},
		{`{ env a }`, `needs the name of a variable`},
		{`{ path_beg }`, `"path_beg" has nothing to be compared with`},
		{`{ cache.hit true }`, `remove "true"`},
		{`{ path -x a }`, `unknown flag "-x"`},
		{`{ path -m }`, `"-m" needs a word after it`},
		{`{ path -m regex a }`, `unknown match method "regex"`},
		{`{ path -m bin 2 }`, `"2" is not a block of bytes`},
		{`{ status -m ip ::1 }`, `is a number`},
		{`{ src -m int 1 }`, `is an address`},
		{`{ status >= 500 }`, `">=" is not an operator; write ge`},
		{`{ status gte 500 }`, `"gte"; did you mean`},
		{`{ status 2xx }`, `a range such as 200:299`},
		{`{ status "" }`, `write a whole number`},
		{`{ status ge }`, `"ge" needs a number after it`},
		{`{ status 299:200 }`, `write 200:299`},
		{`{ status gt 1:2 }`, `cannot be applied to the range`},
		{`{ status gt 9223372036854775807 }`, `no 64-bit number`},
		{`{ src localhost }`, `host names are not resolved`},
		{`{ src 10.0.0.0/33 }`, `"10.0.0.0/33" is not an address`},
		{`{ src 10.0.0.0/255.0.255.0 }`, `is not an address`},
		{`{ src ::/255.0.0.0 }`, `is not an address`},
		{`{ path_reg ^/(?!a) }`, `RE2`},
		{`{ path_dir / }`, `has no word for -m dir`},
		{`{ path_sub /../ }`, `can never match`},
		{`{ path_sub -i %2e }`, `use url to test the target as it was sent`},
		{`{ path "a }`, `never closed`},
		{`{ path 'a }`, `never closed`},
		{`{ path \xZ }`, `two hexadecimal digits`},
		{`{ path "${A" }`, `"${" is never closed`},
		{`{ path_beg "$UNSET" }`, `"UNSET" is not set`},
		{`{ be_conn(ap) 1 }`, `unknown upstream "ap"; did you mean "app"?`},
		{`{ fe_conn(public) 1 }`, `use one of: web`},
		{`{ srv_is_up }`, `needs the name of a server`},
		{`{ srv_is_up(twin) }`, `several upstreams`},
		{`{ srv_is_up(app/two) }`, `unknown server "two"`},
		{`{ srv_is_up(tow) }`, `did you mean "two"?`},
	} {
		_, err := s.Compile(c[0])
		wantError(t, c[0], err, c[1])
	}
}

func TestDefineErrors(t *testing.T) {
	s := newScope()
	wantError(t, "name", s.Define("my office", "src ::1"), "cannot name an ACL")
	wantError(t, "or", s.Define("or", "src ::1"), "cannot name an ACL")
	wantError(t, "empty", s.Define("a"), "has no test")
	wantError(t, "braces", s.Define("b", "{ src ::1 }"), "a bare test")
	wantError(t, "alternatives", s.Define("c", "path /a || path /b"), "list several tests")
	wantError(t, "second test", s.Define("d", "src ::1", "pth /a"), `did you mean "path"?`)
	// The mistakes are reported where they are made, and not at each use as well.
	mustCompile(t, s, "a b c d")
}
