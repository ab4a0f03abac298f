package upstream

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"net/netip"

	"github.com/cespare/xxhash/v2"

	"larder/httpparse"
	"larder/internal/config"
)

// Aim notes in r, before Start, what the choice of a server and the PROXY header depend on. It keeps
// no slice of req, which is nil for a TCP relay. A request without the key to hash takes its turn.
func (p *Pool) Aim(r *Request, req *httpparse.Request, src, dst netip.AddrPort) {
	cfg := p.group.config
	r.src, r.dst, r.hashed, r.sticky = src, dst, false, 0
	switch method := cfg.Balance.Kind; {
	case method == config.BalanceSource:
		address := src.Addr().As16()
		r.hash, r.hashed = xxhash.Sum64(address[:]), src.Addr().IsValid()
	case req == nil:
	case method == config.BalanceURI || method == config.BalanceRendezvous:
		r.hash, r.hashed = hashTarget(req), true
	case method == config.BalanceHeader:
		r.hash, r.hashed = hashField(req, cfg.Balance.Header)
	}
	if cfg.StickyCookie != "" && req != nil {
		r.sticky = p.group.stickyServer(req) + 1
	}
	if s := r.Session; s != nil && s.last(p) >= 0 {
		r.sticky = s.idle[s.last(p)].server + 1
	}
}

func hashTarget(req *httpparse.Request) uint64 {
	if len(req.Query) == 0 {
		return xxhash.Sum64(req.Path)
	}
	var d xxhash.Digest
	d.Reset()
	_, _ = d.Write(req.Path) // A digest takes everything.
	_, _ = d.WriteString("?")
	_, _ = d.Write(req.Query)
	return d.Sum64()
}

func hashField(req *httpparse.Request, name string) (hash uint64, found bool) {
	for i := range req.Fields {
		if f := &req.Fields[i]; len(f.Value) > 0 && httpparse.EqualFold(f.Name, name) {
			return xxhash.Sum64(f.Value), true
		}
	}
	return 0, false
}

// cookieValue is the same in every process, so that any node of a fleet honours another's cookie.
func cookieValue(upstream, server string) string {
	sum := sha256.Sum256([]byte(upstream + "\x00" + server))
	return hex.EncodeToString(sum[:8])
}

// stickyServer returns the first server that a sticky cookie of req names, or -1.
func (g *Group) stickyServer(req *httpparse.Request) int {
	for i := range req.Fields {
		if req.Fields[i].ID != httpparse.Cookie {
			continue
		}
		for pair := range bytes.SplitSeq(req.Fields[i].Value, []byte(";")) {
			name, value, _ := bytes.Cut(bytes.Trim(pair, " \t"), []byte("="))
			if string(name) != g.config.StickyCookie {
				continue
			}
			for index, s := range g.servers {
				if string(value) == s.cookie {
					return index
				}
			}
		}
	}
	return -1
}

// AppendSticky appends a Set-Cookie line if the server that has answered is not the one that the
// client's cookie names. It is called between Response and Close.
func (c *Call) AppendSticky(dst []byte) []byte {
	if c.pool == nil || !c.final || c.pool.group.config.StickyCookie == "" || c.sticky == c.serverIndex()+1 {
		return dst
	}
	dst = append(append(dst, "Set-Cookie: "...), c.pool.group.config.StickyCookie...)
	dst = append(append(dst, '='), c.server().cookie...)
	return append(dst, "; Path=/; HttpOnly\r\n"...)
}
