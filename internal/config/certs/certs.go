// Package certs reads certificates, keys and authorities from PEM files, and makes of them the TLS
// settings of listeners and upstreams. Its errors name the file and the remedy.
package certs

import (
	"bytes"
	"cmp"
	"crypto"
	"crypto/rsa"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"time"
)

const (
	maxFileSize = 4 << 20
	// minRSABits is the least that crypto/rsa signs with.
	minRSABits = 1024
)

// A Certificate is a chain and the key of its first certificate.
type Certificate struct {
	file  string
	pair  tls.Certificate
	chain []*x509.Certificate
}

// Load reads a chain and its key. With no keyFile the key is in certFile, or else, as HAProxy has it,
// in a file of that name with ".key" added. Blocks may come in any order, and other kinds are passed over.
func Load(certFile, keyFile string) (*Certificate, error) {
	blocks, err := readPEM(certFile)
	if err != nil {
		return nil, err
	}
	chain, err := parseCertificates(certFile, blocks)
	if err != nil {
		return nil, err
	}
	if _, err := os.Stat(certFile + ".key"); err == nil && keyFile == "" && !slices.ContainsFunc(blocks, isKey) {
		keyFile = certFile + ".key"
	}
	if keyFile != "" {
		if blocks, err = readPEM(keyFile); err != nil {
			return nil, err
		}
	}
	keyFile = cmp.Or(keyFile, certFile)
	key, err := parseKey(keyFile, blocks)
	if err != nil {
		return nil, err
	}
	public, _ := key.Public().(interface{ Equal(crypto.PublicKey) bool })
	at := slices.IndexFunc(chain, func(c *x509.Certificate) bool { return public.Equal(c.PublicKey) })
	if at < 0 {
		return nil, fmt.Errorf("the key in %s does not belong to the certificate in %s; use the key that it was issued for", keyFile, certFile)
	}
	leaf := chain[at]
	c := &Certificate{file: certFile, pair: tls.Certificate{PrivateKey: key, Leaf: leaf}}
	c.chain = slices.Insert(slices.Delete(chain, at, at+1), 0, leaf)
	for _, link := range c.chain {
		c.pair.Certificate = append(c.pair.Certificate, link.Raw)
	}
	return c, nil
}

// Warning says why clients will refuse the certificate at this time, or is empty.
func (c *Certificate) Warning(now time.Time) string {
	for i, link := range c.chain {
		what := "the certificate in " + c.file
		if i > 0 {
			what = fmt.Sprintf("the issuer %q in %s", link.Subject.CommonName, c.file)
		}
		if now.After(link.NotAfter) {
			return fmt.Sprintf("%s expired at %s; renew it", what, link.NotAfter.UTC().Format(time.RFC3339))
		}
		if now.Before(link.NotBefore) {
			return fmt.Sprintf("%s is not valid until %s; check this machine's clock, or use the present certificate",
				what, link.NotBefore.UTC().Format(time.RFC3339))
		}
	}
	if uses := c.pair.Leaf.ExtKeyUsage; len(uses) > 0 &&
		!slices.Contains(uses, x509.ExtKeyUsageServerAuth) && !slices.Contains(uses, x509.ExtKeyUsageAny) {
		return fmt.Sprintf("the certificate in %s is not for servers; use one with the extended key usage serverAuth", c.file)
	}
	return ""
}

// LoadAuthorities reads the certificates that a peer's must lead to.
func LoadAuthorities(file string) (*x509.CertPool, error) {
	blocks, err := readPEM(file)
	if err != nil {
		return nil, err
	}
	authorities, err := parseCertificates(file, blocks)
	if err != nil {
		return nil, err
	}
	pool := x509.NewCertPool()
	for _, authority := range authorities {
		pool.AddCert(authority)
	}
	return pool, nil
}

func readPEM(path string) (blocks []*pem.Block, err error) {
	var data []byte
	file, err := os.Open(path)
	if err == nil {
		defer file.Close()
		data, err = io.ReadAll(io.LimitReader(file, maxFileSize+1))
	}
	if err != nil {
		return nil, fmt.Errorf("cannot read %s: %w; check the path and its permissions", path, errors.Unwrap(err))
	}
	if len(data) > maxFileSize {
		return nil, fmt.Errorf("%s is larger than 4 MiB; name a PEM file", path)
	}
	data = bytes.ReplaceAll(data, []byte("\ufeff"), nil)
	for block, rest := pem.Decode(data); block != nil; block, rest = pem.Decode(rest) {
		blocks = append(blocks, block)
	}
	// Package pem passes over a damaged block, which would leave a chain short without a word.
	if len(blocks) != bytes.Count(data, []byte("-----BEGIN ")) {
		return nil, fmt.Errorf("%s has a damaged PEM block; copy it again, with each BEGIN and END on a line of its own", path)
	}
	if len(blocks) == 0 {
		return nil, fmt.Errorf("%s is not a PEM file; convert DER or PKCS #12 with openssl", path)
	}
	return blocks, nil
}

func parseCertificates(file string, blocks []*pem.Block) (list []*x509.Certificate, err error) {
	for _, block := range blocks {
		if block.Type != "CERTIFICATE" {
			continue
		}
		c, err := x509.ParseCertificate(block.Bytes)
		if err != nil {
			return nil, fmt.Errorf("certificate %d in %s cannot be read (%w); replace it", len(list)+1, file, err)
		}
		list = append(list, c)
	}
	if len(list) == 0 {
		return nil, fmt.Errorf("%s holds no certificate, but a block %q; name the file that has BEGIN CERTIFICATE", file, blocks[0].Type)
	}
	return list, nil
}

func isKey(block *pem.Block) bool { return strings.HasSuffix(block.Type, "PRIVATE KEY") }

func parseKey(file string, blocks []*pem.Block) (crypto.Signer, error) {
	at := slices.IndexFunc(blocks, isKey)
	if at < 0 {
		return nil, fmt.Errorf(`%s holds no private key; name the file that does, as in key = "site.key"`, file)
	}
	block := blocks[at]
	if block.Type == "ENCRYPTED PRIVATE KEY" || block.Headers["DEK-Info"] != "" {
		return nil, fmt.Errorf("the key in %s has a passphrase; make a copy without one by openssl pkey", file)
	}
	key, err := x509.ParsePKCS8PrivateKey(block.Bytes)
	if err != nil {
		key, err = x509.ParsePKCS1PrivateKey(block.Bytes)
	}
	if err != nil {
		key, err = x509.ParseECPrivateKey(block.Bytes)
	}
	signer, signs := key.(crypto.Signer)
	if err != nil || !signs {
		return nil, fmt.Errorf("the key in %s cannot be read; use an RSA, ECDSA or Ed25519 key", file)
	}
	if k, isRSA := key.(*rsa.PrivateKey); isRSA && k.N.BitLen() < minRSABits {
		return nil, fmt.Errorf("the key in %s has only %d bits; use one of 2048 or more", file, k.N.BitLen())
	}
	return signer, nil
}
