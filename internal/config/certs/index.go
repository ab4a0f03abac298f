package certs

import (
	"crypto/tls"
	"crypto/x509"
	"slices"
	"strings"
)

// An index finds a listener's certificates by the name that a client asks for.
type index struct {
	byName   map[string][]*tls.Certificate // wildcards under "*.example.com"
	defaults []*tls.Certificate            // the first, and others for just the same names
}

func newIndex(list []*Certificate) *index {
	x := &index{byName: map[string][]*tls.Certificate{}}
	first := list[0].names()
	// An RSA signature costs some thirty times an ECDSA one, so RSA is for clients that know nothing else.
	for _, rsa := range []bool{false, true} {
		for _, c := range list {
			if (c.pair.Leaf.PublicKeyAlgorithm == x509.RSA) != rsa {
				continue
			}
			names := c.names()
			for _, name := range names {
				x.byName[name] = append(x.byName[name], &c.pair)
			}
			if c == list[0] || len(names) > 0 && slices.Equal(names, first) {
				x.defaults = append(x.defaults, &c.pair)
			}
		}
	}
	return x
}

// names returns the host names in order. The common name counts only if there is no other.
func (c *Certificate) names() (names []string) {
	leaf := c.pair.Leaf
	for _, name := range leaf.DNSNames {
		names = append(names, lower(name))
	}
	if len(names) == 0 && leaf.Subject.CommonName != "" {
		names = append(names, lower(leaf.Subject.CommonName))
	}
	slices.Sort(names)
	return names
}

// choose prefers the exact name to a wildcard, which stands for one label (RFC 9525 6.3).
func (x *index) choose(hello *tls.ClientHelloInfo) (*tls.Certificate, error) {
	name := lower(hello.ServerName)
	candidates := x.byName[name]
	if dot := strings.IndexByte(name, '.'); dot > 0 {
		candidates = slices.Concat(candidates, x.byName["*"+name[dot:]])
	}
	if len(candidates) == 0 {
		candidates = x.defaults
	}
	abilities := *hello
	abilities.ServerName = "" // a default need not match it
	for _, c := range candidates {
		if abilities.SupportsCertificate(c) == nil {
			return c, nil
		}
	}
	return candidates[0], nil
}

// lower folds ASCII alone: Unicode would let other letters pass for a name's.
func lower(name string) string {
	folded := []byte(name)
	for i, b := range folded {
		if 'A' <= b && b <= 'Z' {
			folded[i] = b + 'a' - 'A'
		}
	}
	return string(folded)
}
