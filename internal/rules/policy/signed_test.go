package policy

import (
	"testing"

	"larder/httpparse"
)

func TestSignedKnowsTheLinksOfCommonOrigins(t *testing.T) {
	for name, c := range map[string]struct {
		query  string
		signed bool
	}{
		"S3, version 4": {"X-Amz-Algorithm=AWS4-HMAC-SHA256&X-Amz-Credential=KEY%2F20260101%2Fus-east-1%2Fs3%2Faws4_request" +
			"&X-Amz-Date=20260101T000000Z&X-Amz-Expires=86400&X-Amz-SignedHeaders=host&X-Amz-Signature=aeeed9bb", true},
		"S3, version 2":            {"AWSAccessKeyId=KEY&Expires=1767225600&Signature=NpgCjnDz%3D", true},
		"CloudFront, canned":       {"size=large&Expires=1767225600&Signature=nitfHRCr~_&Key-Pair-Id=K2JC", true},
		"CloudFront, custom":       {"Policy=eyJTdGF0__&Signature=nitfHRCr~_&Key-Pair-Id=K2JC", true},
		"Azure":                    {"sp=r&st=2026-01-01T00:00:00Z&se=2026-01-02T00:00:00Z&spr=https&sv=2022-11-02&sr=b&sig=Z%2FRH%3D", true},
		"Google":                   {"X-Goog-Algorithm=GOOG4-RSA-SHA256&X-Goog-Expires=900&X-Goog-Signature=247a2aa4", true},
		"Akamai":                   {"hdnts=st=1767225600~exp=1767229200~acl=/*~hmac=9f1c", true},
		"Akamai, by default":       {"__token__=exp=1767229200~hmac=9f1c", true},
		"nginx secure_link":        {"md5=_e4Nc3iduzkWRm01TBBNYw&expires=2147483647", true},
		"nginx, without an expiry": {"md5=_e4Nc3iduzkWRm01TBBNYw", true},
		"nginx, as most write it":  {"st=YWJj&e=1767225600", true},
		"in capitals":              {"a=1&&TOKEN=x", true},

		"no query":           {"", false},
		"a version":          {"v=3.2.1", false},
		"an image's size":    {"w=640&h=480&fit=crop&format=webp", false},
		"a campaign":         {"utm_source=news&utm_medium=email", false},
		"words in values":    {"q=signature+token&sort=expires&next=a=md5", false},
		"inside other words": {"design=1&export=csv&list=2&hash=ab", false},
		"a word in two":      {"si&g=1&ex=p", false},
		"nothing but marks":  {"&=&&==", false},
	} {
		if got := Signed(&httpparse.Request{Query: []byte(c.query)}); got != c.signed {
			t.Errorf("%s: Signed is %v", name, got)
		}
	}
}

func TestARequestWithAuthorizationIsSigned(t *testing.T) {
	r := new(httpparse.Request)
	if r.Add([]byte("Authorization"), []byte("AWS4-HMAC-SHA256 Credential=KEY")); !Signed(r) {
		t.Error("it is not")
	}
}

func TestAPathOrACookieMayBeSigned(t *testing.T) {
	if !Signed(&httpparse.Request{Path: []byte("/exp=1767225600~hmac=9f1c/film.mp4")}) || Signed(&httpparse.Request{Path: []byte("/w=640/a.jpg")}) {
		t.Error("a path is misjudged")
	}
	if !Signed(get(t, "Cookie: a=1; CloudFront-Signature=x")) || Signed(get(t, "Cookie: csrftoken=x")) {
		t.Error("a cookie is misjudged")
	}
}

func TestSignsFieldsLooksOnlyAtTheListOfFields(t *testing.T) {
	for fields, want := range map[string]bool{
		"Authorization: AWS4-HMAC-SHA256 Credential=k, SignedHeaders=host;range, Signature=ab":         true,
		"Authorization: AWS4-HMAC-SHA256 Credential=k, SignedHeaders=host;if-none-match, Signature=ab": true,
		"Authorization: AWS4-HMAC-SHA256 Credential=orange, SignedHeaders=host, Signature=range":       false,
		"Authorization: SharedKeyLite account:ab":                                                      true,
		"Authorization: Bearer orange":                                                                 false,
		`Signature-Input: sig1=("@path");keyid="orange"`:                                               false,
	} {
		if SignsFields(get(t, fields)) != want {
			t.Errorf("%s: want %t", fields, want)
		}
	}
}
