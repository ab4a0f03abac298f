package manager

import (
	"bytes"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/base64"
	"net/http"
	"net/netip"
	"strings"

	"larder/httpparse"
	"larder/internal/config"
	"larder/internal/flow/route"
)

var (
	errAddress   = &httpparse.Error{Status: http.StatusForbidden, Reason: "this address is not in manager.allow"}
	errForwarded = &httpparse.Error{Status: http.StatusForbidden, Reason: "a forwarded request does not count as loopback; set manager.token"}
	errCrossSite = &httpparse.Error{Status: http.StatusForbidden, Reason: "a page of another site may not use the manager"}
	errRebinding = &httpparse.Error{Status: http.StatusForbidden, Reason: "a browser must use an IP address or localhost, unless manager.token is set"}
	errToken     = &httpparse.Error{Status: http.StatusUnauthorized, Reason: "send manager.token as a Bearer token, or as the Basic password"}
)

// guard decides who may use the manager and the purge method. It runs on the loops.
type guard struct {
	allow    []netip.Prefix
	hasToken bool
	token    [sha256.Size]byte // digests are compared, so that the time tells nothing of the length either
}

func newGuard(c *config.Manager) guard {
	return guard{allow: c.Allow, hasToken: c.Token != "", token: sha256.Sum256([]byte(c.Token))}
}

// Check returns nil for a request that may go ahead. peer is the socket's address, and src the client's, which differs
// only if a trusted proxy says so.
func (g *guard) Check(r *httpparse.Request, peer, src netip.Addr) *httpparse.Error {
	if err := g.checkAddress(src, !g.hasToken && (peer != src || isForwarded(r))); err != nil {
		return err
	}
	if !g.hasToken {
		return checkBrowser(r)
	}
	var room [256]byte
	_, secret, bearer := credentials(room[:0], r.Get(httpparse.Authorization))
	// A browser adds a Basic password to any page's requests by itself, but never a Bearer token.
	if !bearer && isCrossSite(r) {
		return errCrossSite
	}
	if !g.isToken(secret) {
		return errToken
	}
	return nil
}

func (g *guard) isToken(secret []byte) bool {
	sum := sha256.Sum256(secret)
	return subtle.ConstantTimeCompare(sum[:], g.token[:]) == 1
}

// RemoveToken takes the token out of a request that is not for the manager. A browser that has signed in may
// send it with every request to that host.
func (g *guard) RemoveToken(r *httpparse.Request) {
	if !g.hasToken {
		return
	}
	r.DeleteFunc(func(f *httpparse.Field) bool {
		if f.ID != httpparse.Authorization {
			return false
		}
		var room [256]byte
		user, secret, _ := credentials(room[:0], f.Value)
		return g.isToken(secret) || len(user) > 0 && g.isToken(user)
	})
}

// checkAddress, told that a request is relayed, passes over loopback networks: a proxy on this machine makes all the
// world look local.
func (g *guard) checkAddress(src netip.Addr, relayed bool) *httpparse.Error {
	src, refusal := src.Unmap().WithZone(""), errAddress
	for _, network := range g.allow {
		if !network.Contains(src) {
			continue
		}
		if !relayed || !network.Addr().IsLoopback() {
			return nil
		}
		refusal = errForwarded
	}
	return refusal
}

func isForwarded(r *httpparse.Request) bool {
	return r.Has(httpparse.Forwarded) || r.Has(httpparse.XForwardedFor) || r.Has(httpparse.Via) || hasField(r, "x-real-ip")
}

// checkBrowser keeps web pages from acting with the address of whoever views them. A page whose own name has been
// pointed at this server (DNS rebinding) is not cross-site, but its requests carry that name in Host. Scripts may send
// any Host, since it selects what to purge. A page cannot pass for one: it cannot remove Accept-Language from a GET or
// HEAD, nor Origin from any other request. So a program that sends Referer or Accept-Language with a purge is let in.
func checkBrowser(r *httpparse.Request) *httpparse.Error {
	if isCrossSite(r) {
		return errCrossSite
	}
	reads := string(r.Method) == http.MethodGet || string(r.Method) == http.MethodHead
	browser := hasField(r, "origin") || hasField(r, "sec-fetch-site") || reads && (r.Has(httpparse.AcceptLanguage) || hasField(r, "referer"))
	if browser && !isFixedHost(r.Host) {
		return errRebinding
	}
	return nil
}

// isFixedHost reports whether no name server has a say in where host leads.
func isFixedHost(host []byte) bool {
	name, _ := route.SplitHost(host)
	_, err := netip.ParseAddr(strings.Trim(string(name), "[]"))
	return err == nil || httpparse.EqualFold(name, "localhost")
}

func isCrossSite(r *httpparse.Request) bool {
	for i := range r.Fields {
		switch f := &r.Fields[i]; {
		case httpparse.EqualFold(f.Name, "sec-fetch-site"):
			if string(f.Value) != "same-origin" && string(f.Value) != "none" {
				return true
			}
		case httpparse.EqualFold(f.Name, "origin"):
			if _, host, ok := bytes.Cut(f.Value, []byte("://")); !ok || !bytes.EqualFold(host, r.Host) {
				return true
			}
		}
	}
	return false
}

func hasField(r *httpparse.Request, name string) bool {
	for i := range r.Fields {
		if httpparse.EqualFold(r.Fields[i].Name, name) {
			return true
		}
	}
	return false
}

// credentials reads a Bearer token (RFC 6750 2.1), or a Basic name and password (RFC 7617 2), which it decodes into room.
func credentials(room, authorization []byte) (user, secret []byte, bearer bool) {
	scheme, rest, _ := bytes.Cut(authorization, []byte(" "))
	rest = bytes.TrimLeft(rest, " ")
	if httpparse.EqualFold(scheme, "bearer") {
		return nil, rest, true
	}
	if httpparse.EqualFold(scheme, "basic") {
		if pair, err := base64.StdEncoding.AppendDecode(room, rest); err == nil {
			user, secret, _ = bytes.Cut(pair, []byte(":"))
		}
	}
	return user, secret, false
}
