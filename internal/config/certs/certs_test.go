package certs

import (
	"crypto/tls"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"larder/internal/config/certs/certtest"
)

func TestLoad(t *testing.T) {
	ca := certtest.NewAuthority(t)
	site, other := ca.For("a.test"), ca.For("b.test")
	t.Chdir(t.TempDir())
	for name, content := range map[string]string{
		"cert": site.CertPEM + ca.CertPEM, "key": site.KeyPEM, "other": other.KeyPEM,
		"both":     site.CertPEM + ca.CertPEM + site.KeyPEM,
		"shuffled": "Bag Attributes\n" + site.KeyPEM + ca.CertPEM + site.CertPEM,
		"windows":  "\ufeff" + strings.ReplaceAll(site.CertPEM+ca.CertPEM+site.KeyPEM, "\n", "\r\n"),
		"beside":   site.CertPEM + ca.CertPEM, "beside.key": site.KeyPEM,
		"der": string(site.Leaf.Raw), "glued": strings.TrimSpace(site.CertPEM) + ca.CertPEM + site.KeyPEM,
		"locked":  strings.ReplaceAll(site.KeyPEM, "PRIVATE", "ENCRYPTED PRIVATE"),
		"notcert": strings.ReplaceAll(site.KeyPEM, "PRIVATE KEY", "CERTIFICATE"),
		"notkey":  strings.ReplaceAll(site.CertPEM, "CERTIFICATE", "PRIVATE KEY"),
	} {
		if err := os.WriteFile(name, []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	for _, c := range []struct{ cert, key, want string }{
		{"cert", "key", ""}, {"both", "", ""}, {"shuffled", "", ""}, {"windows", "", ""}, {"beside", "", ""},
		{"absent", "", "cannot read absent: no such file"}, {".", "", "cannot read .: is a directory"},
		{"cert", "", "cert holds no private key"}, {"key", "cert", "key holds no certificate"},
		{"cert", "other", "the key in other does not belong to the certificate in cert"},
		{"der", "key", "der is not a PEM file"}, {"glued", "", "glued has a damaged PEM block"},
		{"cert", "locked", "locked has a passphrase"}, {"notcert", "key", "certificate 1 in notcert cannot be read"},
		{"cert", "notkey", "the key in notkey cannot be read"},
	} {
		switch got, err := Load(c.cert, c.key); {
		case (err == nil) != (c.want == ""), err != nil && !strings.Contains(err.Error(), c.want):
			t.Errorf("%v: got error %v", c, err)
		case err == nil && !slices.EqualFunc(got.pair.Certificate, [][]byte{site.Leaf.Raw, ca.Leaf.Raw}, slices.Equal):
			t.Errorf("%v: the chain is not the certificate and then its issuer", c)
		}
	}
}

func mustLoad(t *testing.T, id *certtest.Identity) *Certificate {
	c, err := Load(id.File(), "")
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func TestWarningGoesByTheTime(t *testing.T) {
	c := mustLoad(t, certtest.NewAuthority(t).For("a.test"))
	for now, want := range map[int64]string{0: "site.pem is not valid until 2001", 2e9: "", 5e9: "site.pem expired at 2096"} {
		if got := c.Warning(time.Unix(now, 0)); !strings.Contains(got, want) || want == "" && got != "" {
			t.Errorf("at %d: got %q, want %q", now, got, want)
		}
	}
}

func TestChoiceByNameAndAbility(t *testing.T) {
	ca := certtest.NewAuthority(t)
	list := []*Certificate{
		mustLoad(t, ca.Issue(certtest.Request{Names: []string{"first.test"}, RSA: true})),
		mustLoad(t, ca.For("*.a.test")), mustLoad(t, ca.For("b.test", "WWW.a.test")), mustLoad(t, ca.For("first.test")),
	}
	rsaOnly := []tls.SignatureScheme{tls.PSSWithSHA256}
	both := []tls.SignatureScheme{tls.PSSWithSHA256, tls.ECDSAWithP256AndSHA256}
	for _, c := range []struct {
		name    string
		schemes []tls.SignatureScheme
		want    int
	}{
		{"first.test", both, 3}, {"first.test", rsaOnly, 0}, {"", both, 3}, {"unknown.test", rsaOnly, 0},
		{"x.a.test", both, 1}, {"Www.A.test", both, 2}, {"b.test", both, 2}, {"a.test", both, 3}, {"x.y.a.test", both, 3},
	} {
		hello := &tls.ClientHelloInfo{ServerName: c.name, SignatureSchemes: c.schemes, SupportedVersions: []uint16{tls.VersionTLS13}}
		if got, _ := newIndex(list).choose(hello); got != &list[c.want].pair {
			t.Errorf("%v: got the %v certificate for %v", c, got.Leaf.PublicKeyAlgorithm, got.Leaf.DNSNames)
		}
	}
}
