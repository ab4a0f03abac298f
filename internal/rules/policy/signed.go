package policy

import (
	"bytes"

	"larder/httpparse"
)

// signatureWords are found in the parameters of signed links: those of S3, Google, Azure, CloudFront, Akamai and nginx.
var signatureWords = [...]string{"sig", "exp", "token", "md5", "hash", "hmac", "policy", "hdnt"}

// Signed reports whether a request seems to carry a permission that may run out, so that an origin which
// takes it now may refuse it later. A mistake costs bytes from the origin or a cut, never a wrong answer.
func Signed(req *httpparse.Request) bool {
	for parameter := range bytes.SplitSeq(req.Query, []byte("&")) {
		name, _, _ := bytes.Cut(parameter, []byte("="))
		for _, word := range &signatureWords {
			for at := 0; at+len(word) <= len(name); at++ {
				if httpparse.EqualFold(name[at:at+len(word)], word) {
					return true
				}
			}
		}
	}
	return req.Has(httpparse.Authorization)
}
