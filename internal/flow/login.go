package flow

import (
	"bytes"
	"slices"

	"larder/httpparse"
	"larder/internal/origin"
)

// connectionSchemes authenticate a connection and not a request (RFC 4559 6): what follows on it is answered as for that user.
var connectionSchemes = []string{"ntlm", "negotiate", "nego2", "kerberos"}

// loggedIn reports whether this request or an earlier one of the client's connection logs in on an origin's connection.
func (x *Exchange) loggedIn() bool {
	r := &x.request
	for i := 0; x.peer.session == nil && r.Has(httpparse.Authorization) && i < len(r.Fields); i++ {
		scheme, _, _ := bytes.Cut(r.Fields[i].Value, []byte(" "))
		if r.Fields[i].ID == httpparse.Authorization && slices.ContainsFunc(connectionSchemes, func(s string) bool { return httpparse.EqualFold(scheme, s) }) {
			x.peer.session = new(origin.Session)
		}
	}
	return x.peer.session != nil
}
