package policy

import (
	"bytes"
	"slices"

	"larder/httpparse"
)

// signatureNames are the names, or the last words of the names, under which signed links carry their signature or their
// end: those of S3, Google, Azure, CloudFront, Akamai, Alibaba, Wowza, Bunny and nginx.
var signatureNames = [...]string{
	"signature", "sig", "sign", "token", "hmac", "md5", "st", "expires", "exp", "hdnts", "hdnea", "hdntl", "auth_key", "wmsauthsign",
}

// Signed reports whether a request seems to carry a permission that may run out, so that an origin which
// takes it now may refuse it later. A mistake costs bytes from the origin or a cut, never a wrong answer.
func Signed(req *httpparse.Request) bool {
	for i := 0; req.Has(httpparse.Cookie) && i < len(req.Fields); i++ {
		if f := &req.Fields[i]; f.ID == httpparse.Cookie && (indexFold(f.Value, "-signature=") >= 0 || indexFold(f.Value, ":signature=") >= 0 || indexFold(f.Value, "hdntl=") >= 0) {
			return true
		}
	}
	return req.Has(httpparse.Authorization) || namesSignature(req.Query) || namesSignature(req.Path)
}

// namesSignature looks at the word before each "=".
func namesSignature(text []byte) bool {
	for {
		before, after, found := bytes.Cut(text, []byte("="))
		if !found {
			return false
		}
		for _, name := range &signatureNames {
			start := len(before) - len(name)
			if start >= 0 && httpparse.EqualFold(before[start:], name) && (start == 0 || bytes.IndexByte([]byte("&/~-_.;"), before[start-1]) >= 0) {
				return true
			}
		}
		text = after
	}
}

// alteredFields are those that a cache changes in a request on its own behalf, or begin with these.
var alteredFields = [...]string{"range", "if-", "accept-encoding"}

// SignsFields reports whether a request's signature covers fields that a cache would change, so that the origin
// takes it only as it is. It knows SigV4 and its copies, Azure's shared keys and RFC 9421.
func SignsFields(req *httpparse.Request) bool {
	for i := range req.Fields {
		f := &req.Fields[i]
		if f.ID == httpparse.Authorization && (indexFold(f.Value, "sharedkey") == 0 || listsAltered(f.Value, "headers=")) ||
			f.ID == httpparse.Other && httpparse.EqualFold(f.Name, "signature-input") && listsAltered(f.Value, "(") {
			return true
		}
	}
	return listsAltered(req.Query, "signedheaders=")
}

// listsAltered looks at the list that follows start.
func listsAltered(text []byte, start string) bool {
	at := indexFold(text, start)
	if at < 0 {
		return false
	}
	list := text[at:]
	if end := bytes.IndexAny(list, ",&)"); end >= 0 {
		list = list[:end]
	}
	return slices.ContainsFunc(alteredFields[:], func(name string) bool { return indexFold(list, name) >= 0 })
}

// indexFold takes a word in lower case.
func indexFold(text []byte, word string) int {
	for at := 0; at+len(word) <= len(text); at++ {
		if lower(text[at]) == word[0] && httpparse.EqualFold(text[at:at+len(word)], word) {
			return at
		}
	}
	return -1
}
