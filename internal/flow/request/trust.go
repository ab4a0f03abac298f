package request

import (
	"net/netip"

	"larder/httpparse"
)

// This file decides what to believe of a request's X-Forwarded fields.

// Identify settles who the client is.
func (r *Request) Identify() {
	if r.Routing.Trusts(r.Peer.Address) {
		r.believeProxy()
	} else {
		r.withholdClaims()
	}
}

// withholdClaims keeps what only a trusted proxy may say from the origin, and so from keys and
// variants, which go by what the origin sees. Conditions can still read it.
func (r *Request) withholdClaims() {
	for i := range r.Fields {
		if f := &r.Fields[i]; f.ID == httpparse.Forwarded || isForwardingClaim(f.Name) {
			r.Withhold(f)
		}
	}
}

// isForwardingClaim also catches the spelling with underscores, which CGI and its heirs read as the same field.
func isForwardingClaim(name []byte) bool {
	const prefix = "x-forwarded-"
	return len(name) > len(prefix) && name[0]|0x20 == 'x' && httpparse.EqualFold(name[2:11], "forwarded") &&
		(name[1] == '-' || name[1] == '_') && (name[11] == '-' || name[11] == '_')
}

// believeProxy takes the client's address and scheme from a trusted proxy. Each hop appends the
// address that it saw, so the client is the last one that is not trusted: all before it are its own claims.
func (r *Request) believeProxy() {
	var client, first netip.Addr
	for i := range r.Fields {
		f := &r.Fields[i]
		if f.ID != httpparse.XForwardedFor {
			continue
		}
		for hop, rest := httpparse.NextElement(f.Value); hop != nil; hop, rest = httpparse.NextElement(rest) {
			switch address := parseHop(hop); {
			case !address.IsValid():
				client, first = netip.Addr{}, netip.Addr{}
			case !r.Routing.Trusts(address):
				client = address
			case !first.IsValid():
				first = address
			}
		}
	}
	if client.IsValid() {
		r.Env.Src = client
	} else if first.IsValid() {
		r.Env.Src = first
	}
	if scheme, _ := httpparse.NextElement(r.Get(httpparse.XForwardedProto)); scheme != nil {
		r.Env.HTTPS = httpparse.EqualFold(scheme, "https")
	}
}
