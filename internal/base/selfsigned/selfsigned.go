// Package selfsigned makes the throwaway certificates of the tests and the benchmark, which no public authority signs.
package selfsigned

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
	"os"
	"time"
)

const name = "larder.test"

// A Pair is a certificate with its key.
type Pair struct {
	tls.Certificate
	CertPEM, KeyPEM string
}

// Issue makes a certificate for a new key, ECDSA P-256 unless it is to be RSA. Without an issuer it signs itself.
func Issue(template *x509.Certificate, useRSA bool, issuer *Pair) (p Pair, err error) {
	key, err := newKey(useRSA)
	if err != nil {
		return p, err
	}
	parent, parentKey := template, crypto.PrivateKey(key)
	if issuer != nil {
		parent, parentKey = issuer.Leaf, issuer.PrivateKey
	}
	certificate, err := x509.CreateCertificate(rand.Reader, template, parent, key.Public(), parentKey)
	if err != nil {
		return p, err
	}
	private, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		return p, err
	}
	p.CertPEM = string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate}))
	p.KeyPEM = string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private}))
	p.Certificate, err = tls.X509KeyPair([]byte(p.CertPEM), []byte(p.KeyPEM))
	return p, err
}

func newKey(useRSA bool) (crypto.Signer, error) {
	if useRSA {
		return rsa.GenerateKey(rand.Reader, 2048)
	}
	return ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
}

// Pool returns a pool that trusts p.
func (p *Pair) Pool() *x509.CertPool {
	pool := x509.NewCertPool()
	pool.AddCert(p.Leaf)
	return pool
}

// Save writes the certificate and its key to one file.
func (p *Pair) Save(path string) error { return os.WriteFile(path, []byte(p.CertPEM+p.KeyPEM), 0o600) }

// Write saves a new certificate that is valid for a year either side of now. The result is for a
// client that trusts it alone, whichever address it dials.
func Write(path string, now time.Time) (*tls.Config, error) {
	p, err := Issue(&x509.Certificate{
		Subject: pkix.Name{CommonName: name}, DNSNames: []string{name},
		NotBefore: now.AddDate(-1, 0, 0), NotAfter: now.AddDate(1, 0, 0),
	}, false, nil)
	if err != nil {
		return nil, err
	}
	return &tls.Config{RootCAs: p.Pool(), ServerName: name, MinVersion: tls.VersionTLS13}, p.Save(path)
}
