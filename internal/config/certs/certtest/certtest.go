// Package certtest issues certificates for tests, so that no key is kept in the repository.
package certtest

import (
	"crypto/x509"
	"crypto/x509/pkix"
	"net"
	"path/filepath"
	"testing"
	"time"

	"larder/internal/base/selfsigned"
)

// An Identity is a certificate with its key. Whatever goes wrong with it fails the test.
type Identity struct {
	selfsigned.Pair
	t testing.TB
}

// A Request says what to issue. The zero values mean ECDSA, and valid for decades.
type Request struct {
	Names    []string // host names and IP addresses; the first is the common name too
	RSA      bool
	NotAfter time.Time
}

// NewAuthority returns a self-signed authority.
func NewAuthority(t testing.TB) *Identity {
	template := Request{Names: []string{"authority.test"}}.template()
	template.IsCA, template.BasicConstraintsValid = true, true
	return issue(t, template, false, nil)
}

// For issues an ECDSA certificate for the names.
func (a *Identity) For(names ...string) *Identity { return a.Issue(Request{Names: names}) }

// Issue returns a certificate that a has signed.
func (a *Identity) Issue(r Request) *Identity { return issue(a.t, r.template(), r.RSA, &a.Pair) }

func issue(t testing.TB, template *x509.Certificate, useRSA bool, issuer *selfsigned.Pair) *Identity {
	pair, err := selfsigned.Issue(template, useRSA, issuer)
	if err != nil {
		t.Fatal(err)
	}
	return &Identity{pair, t}
}

func (r Request) template() *x509.Certificate {
	c := &x509.Certificate{Subject: pkix.Name{CommonName: r.Names[0]}, NotBefore: time.Unix(1e9, 0), NotAfter: r.NotAfter}
	if r.NotAfter.IsZero() {
		c.NotAfter = time.Unix(4e9, 0)
	}
	for _, name := range r.Names {
		if ip := net.ParseIP(name); ip != nil {
			c.IPAddresses = append(c.IPAddresses, ip)
		} else {
			c.DNSNames = append(c.DNSNames, name)
		}
	}
	return c
}

// File writes the certificate and its key to one file, and returns its path.
func (a *Identity) File() string {
	path := filepath.Join(a.t.TempDir(), "site.pem")
	if err := a.Save(path); err != nil {
		a.t.Fatal(err)
	}
	return path
}
