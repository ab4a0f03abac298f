package group

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"slices"

	"github.com/cespare/xxhash/v2"

	"larder/httpparse"
	"larder/internal/config"
	"larder/internal/origin"
)

// An affinity is what ties a call to some servers, or keeps it from them. It refers to nothing of
// the request, since other loops read it while the call is queued.
type affinity struct {
	// The servers that the call names, in the order in which they are asked. Each may be nil.
	pinned, preferred, sticky *Server

	avoided []*Server
	hash    uint64
	hashed  bool // without it the call takes its turn
}

func (a *affinity) read(g *Group, r *origin.Request) {
	*a = affinity{avoided: a.avoided[:0]}
	var req *httpparse.Request
	if r.Env != nil {
		req = r.Env.Request
	}
	switch method := g.config.Balance.Kind; {
	case method == config.BalanceSource:
		address := r.Src.Addr().As16()
		a.hash, a.hashed = xxhash.Sum64(address[:]), r.Src.Addr().IsValid()
	case req == nil:
	case method == config.BalanceURI || method == config.BalanceRendezvous:
		a.hash, a.hashed = hashTarget(req), true
	case method == config.BalanceHeader:
		a.hash, a.hashed = hashField(req, g.config.Balance.Header)
	}
	if g.config.StickyCookie != "" && req != nil {
		a.sticky = g.stickyServer(req)
	}
	if r.Prefer != 0 {
		a.preferred = g.byID[r.Prefer]
	}
	for _, id := range r.Avoid {
		if s := g.byID[id]; s != nil {
			a.avoided = append(a.avoided, s)
		}
	}
}

func (a *affinity) namesAny() bool { return a.pinned != nil || a.preferred != nil || a.sticky != nil }

func (a *affinity) names(s *Server) bool { return s == a.pinned || s == a.preferred || s == a.sticky }

func (a *affinity) avoids(s *Server) bool { return slices.Contains(a.avoided, s) }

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

// identify gives a server its ID and its cookie. They come from its name, and so are the same after a
// reload and in every process: any node of a fleet honours another's cookie.
func (g *Group) identify(s *Server) {
	sum := sha256.Sum256([]byte(g.config.Name + "\x00" + s.Name))
	s.cookie = hex.EncodeToString(sum[:8])
	if name := g.config.StickyCookie; name != "" {
		s.setCookie = "Set-Cookie: " + name + "=" + s.cookie + "; Path=/; HttpOnly\r\n"
	}
	s.id = origin.ServerID(binary.BigEndian.Uint32(sum[8:]))
	for s.id == 0 || g.byID[s.id] != nil {
		s.id++
	}
	g.byID[s.id] = s
}

// stickyServer returns the first server that a sticky cookie of req names, or nil.
func (g *Group) stickyServer(req *httpparse.Request) *Server {
	for i := range req.Fields {
		if req.Fields[i].ID != httpparse.Cookie {
			continue
		}
		for pair := range bytes.SplitSeq(req.Fields[i].Value, []byte(";")) {
			name, value, _ := bytes.Cut(bytes.Trim(pair, " \t"), []byte("="))
			if string(name) != g.config.StickyCookie {
				continue
			}
			for _, s := range g.servers {
				if string(value) == s.cookie {
					return s
				}
			}
		}
	}
	return nil
}
