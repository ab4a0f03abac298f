package flow

import (
	"net/netip"
	"slices"

	"larder/httpparse"
)

// This file decides what to believe of a request's X-Forwarded fields.

func (s *Setup) trusts(address netip.Addr) bool {
	return slices.ContainsFunc(s.config.Server.TrustedProxies, func(n netip.Prefix) bool { return n.Contains(address) })
}

// withholdClaims keeps what only a trusted proxy may say from the origin, and so from keys and
// variants, which go by what the origin sees. Conditions can still read it.
func (x *Exchange) withholdClaims() {
	for i := range x.request.Fields {
		if f := &x.request.Fields[i]; f.ID == httpparse.Forwarded || isForwardingClaim(f.Name) {
			x.request.Withhold(f)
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
func (x *Exchange) believeProxy() {
	var client, first netip.Addr
	for i := range x.request.Fields {
		f := &x.request.Fields[i]
		if f.ID != httpparse.XForwardedFor {
			continue
		}
		for hop, rest := httpparse.NextElement(f.Value); hop != nil; hop, rest = httpparse.NextElement(rest) {
			switch address := parseHop(hop); {
			case !address.IsValid():
				client, first = netip.Addr{}, netip.Addr{}
			case !x.routing.trusts(address):
				client = address
			case !first.IsValid():
				first = address
			}
		}
	}
	if client.IsValid() {
		x.env.Src = client
	} else if first.IsValid() {
		x.env.Src = first
	}
	if scheme, _ := httpparse.NextElement(x.request.Get(httpparse.XForwardedProto)); scheme != nil {
		x.env.HTTPS = httpparse.EqualFold(scheme, "https")
	}
}
