package fuzz

import (
	"regexp"
	"strings"
	"testing"

	"larder/httpparse"
	"larder/internal/rules/policy"
)

// signedName spells out the cases, since (?i) would also fold letters outside ASCII.
var signedName = regexp.MustCompile(`(^|[=&/~\-_.;])(` + regexp.MustCompile(`[a-z]`).ReplaceAllStringFunc(
	"signature|sig|sign|token|hmac|md5|st|expires|exp|hdnts|hdnea|hdntl|auth_key|wmsauthsign",
	func(letter string) string { return "[" + letter + strings.ToUpper(letter) + "]" }) + `)=`)

// FuzzSigned holds any query against a second statement of the rule, and checks that other parameters hide no signature.
func FuzzSigned(f *testing.F) {
	for _, query := range []string{"", "v=1&w=sig", "X-Amz-Expires=60&X-Amz-Signature=ab", "md5=x&expires=1", "&=&si&g", "MD\x15=1", "to\u212aen"} {
		f.Add(query)
	}
	signed := func(query string) bool { return policy.Signed(&httpparse.Request{Query: []byte(query)}) }
	f.Fuzz(func(t *testing.T, query string) {
		if got := signed(query); got != signedName.MatchString(query) {
			t.Fatalf("Signed is %v for %q", got, query)
		}
		policy.SignsFields(&httpparse.Request{Query: []byte("X-Amz-SignedHeaders=" + query)})
		if !signed(query+"&sig=x") || !signed("sig=x&"+query) {
			t.Fatalf("%q hides a signature", query)
		}
	})
}
