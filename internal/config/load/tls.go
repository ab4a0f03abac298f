package load

import (
	"cmp"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"strings"

	"larder/internal/config"
	"larder/internal/config/certs"
)

func (l *loader) readListenerTLS(t *table, listener *config.Listener) {
	entries, clientCA := t.get("certs"), t.get("client_ca")
	if !entries.set {
		refuseSet(`is for a listener with TLS; add certs = [{ cert = "site.pem", key = "site.key" }]`, clientCA)
		return
	}
	var list []*certs.Certificate
	for _, entry := range entries.filledList() {
		if certificate := readCertificate(entry); certificate != nil {
			list = append(list, certificate)
		}
	}
	if authorities := readAuthorities(clientCA); len(list) > 0 {
		listener.TLS = certs.ForListener(list, authorities, !listener.TCP)
	}
	l.Certificates = append(l.Certificates, list...)
}

// readCertificate reads one entry of certs: a file, or a table that names one or two.
func readCertificate(v value) *certs.Certificate {
	cert, key := v, value{}
	if _, isTable := v.raw.(map[string]any); isTable {
		t := v.table()
		cert, key = t.require("cert", `"site.pem"`), t.get("key")
		t.done()
	}
	return loadCertificate(v, cert, key)
}

// loadCertificate reads the files that cert and key name, and blames v for what is in them.
func loadCertificate(v, cert, key value) *certs.Certificate {
	certFile, ok := readPEMPath(cert)
	keyFile, keyOK := readPEMPath(key)
	if !ok || key.set && !keyOK {
		return nil
	}
	certificate, err := certs.Load(certFile, keyFile)
	if err != nil {
		v.fail("%v", err)
	}
	return certificate
}

func readPEMPath(v value) (string, bool) {
	return parsed(v, withEnv(func(text string) (string, error) {
		if text == "" {
			return "", errors.New("is empty; write the path of a PEM file")
		}
		return resolvePath(text, v.source.dir), nil
	}))
}

func readAuthorities(v value) *x509.CertPool {
	file, ok := readPEMPath(v)
	if !ok {
		return nil
	}
	pool, err := certs.LoadAuthorities(file)
	if err != nil {
		v.fail("%v", err)
	}
	return pool
}

// readUpstreamTLS completes the servers that are spoken to by TLS: all if the upstream has the
// key, and else those written with https://.
func readUpstreamTLS(v value, upstream *config.Upstream, schemes []string) {
	t := v.table()
	defer t.done()
	ca, verify := t.get("ca"), t.get("verify").toggle(true)
	if !verify {
		refuseSet("has no use with verify = false; remove one of the two", ca)
	}
	roots := readAuthorities(ca)
	sni, _ := parsed(t.get("sni"), withEnv(parseServerName))
	for i := range upstream.Servers {
		switch server := &upstream.Servers[i]; {
		case v.set && schemes[i] == "http":
			v.fail("is for every server, but %s is written with http://; write https://, or remove this key", server.Address)
		case v.set || schemes[i] == "https":
			server.TLS = certs.ForOrigin(cmp.Or(sni, serverName(server.Address, upstream.Host)), roots, verify)
		}
	}
}

// serverName is the host in a server's address, unless that is no name and the upstream has a host.
func serverName(address config.Address, upstreamHost string) string {
	own := ""
	if address.Network == "tcp" {
		own = hostOf(address.Addr)
	}
	if own != "" && net.ParseIP(own) == nil {
		return own
	}
	return cmp.Or(hostOf(upstreamHost), own, "localhost")
}

func hostOf(authority string) string {
	if hasPort(authority) {
		authority = authority[:strings.LastIndexByte(authority, ':')]
	}
	return strings.Trim(authority, "[]")
}

func parseServerName(text string) (string, error) {
	if name := strings.ToLower(text); name != "" && checkHost(name) == nil {
		return name, nil
	}
	return "", fmt.Errorf(`%q is not a host name; write the one on the servers' certificate, as in "origin.example.com"`, text)
}
