// Package certtest issues certificates for tests, so that no key is kept in the repository.
package certtest

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net"
	"os"
	"path/filepath"
	"testing"
	"time"
)

// An Identity is a certificate with its key.
type Identity struct {
	tls.Certificate
	CertPEM, KeyPEM string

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
	return (&Identity{t: t}).Issue(Request{Names: []string{"authority.test"}})
}

// For issues an ECDSA certificate for the names.
func (a *Identity) For(names ...string) *Identity { return a.Issue(Request{Names: names}) }

// Issue returns a certificate that a has signed.
func (a *Identity) Issue(r Request) *Identity {
	template, key := r.template(), a.newKey(r.RSA)
	issuer, issuerKey := a.Leaf, a.PrivateKey
	if issuer == nil {
		template.IsCA, template.BasicConstraintsValid = true, true
		issuer, issuerKey = template, key
	}
	der, err := x509.CreateCertificate(rand.Reader, template, issuer, key.Public(), issuerKey)
	a.check(err)
	keyDER, err := x509.MarshalPKCS8PrivateKey(key)
	a.check(err)
	id := &Identity{
		t:       a.t,
		CertPEM: string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der})),
		KeyPEM:  string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: keyDER})),
	}
	id.Certificate, err = tls.X509KeyPair([]byte(id.CertPEM), []byte(id.KeyPEM))
	a.check(err)
	return id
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

func (a *Identity) newKey(useRSA bool) (key crypto.Signer) {
	var err error
	if useRSA {
		key, err = rsa.GenerateKey(rand.Reader, 2048)
	} else {
		key, err = ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	}
	a.check(err)
	return key
}

// Pool returns a pool that trusts a.
func (a *Identity) Pool() *x509.CertPool {
	pool := x509.NewCertPool()
	pool.AddCert(a.Leaf)
	return pool
}

// File writes the certificate and its key to one file, and returns its path.
func (a *Identity) File() string {
	path := filepath.Join(a.t.TempDir(), "site.pem")
	a.check(os.WriteFile(path, []byte(a.CertPEM+a.KeyPEM), 0o600))
	return path
}

func (a *Identity) check(err error) {
	if err != nil {
		a.t.Fatal(err)
	}
}
