package certs

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"slices"

	"larder/internal/rules/acl"
	"larder/netpoll"
)

// HTTP2 is the name of that protocol in ALPN.
const HTTP2 = "h2"

// suites are those of TLS 1.2 with forward secrecy and an AEAD, which are what HTTP/2 allows (RFC 9113 9.2.2).
var suites = []uint16{
	tls.TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256, tls.TLS_ECDHE_RSA_WITH_AES_128_GCM_SHA256,
	tls.TLS_ECDHE_ECDSA_WITH_AES_256_GCM_SHA384, tls.TLS_ECDHE_RSA_WITH_AES_256_GCM_SHA384,
	tls.TLS_ECDHE_ECDSA_WITH_CHACHA20_POLY1305_SHA256, tls.TLS_ECDHE_RSA_WITH_CHACHA20_POLY1305_SHA256,
}

// ForListener returns the settings of a listener with at least one certificate. If there are
// clientCAs, each client needs a certificate from one of them. The settings hold the keys of session
// tickets, so a session resumes on any loop, and on no other listener.
func ForListener(list []*Certificate, clientCAs *x509.CertPool, http bool) *tls.Config {
	config := &tls.Config{
		MinVersion: tls.VersionTLS12, CipherSuites: suites, DynamicRecordSizingDisabled: true,
		GetCertificate: newIndex(list).choose,
	}
	if clientCAs != nil {
		config.ClientAuth, config.ClientCAs = tls.RequireAndVerifyClientCert, clientCAs
	}
	if http {
		config.NextProtos = []string{HTTP2, "http/1.1", "http/1.0"}
	}
	return config
}

// ForOrigin returns the settings for one origin server, which has its own session to resume. Its
// certificate must be for name and lead to roots, or to the system's if there are none, unless verify is off.
func ForOrigin(name string, roots *x509.CertPool, verify bool) *tls.Config {
	return &tls.Config{
		MinVersion: tls.VersionTLS12, DynamicRecordSizingDisabled: true,
		ServerName: name, RootCAs: roots, InsecureSkipVerify: !verify,
		ClientSessionCache: tls.NewLRUClientSessionCache(1),
	}
}

// ForClient returns the settings of a client that trusts roots, or the system's if there are none. It shows own,
// which may be nil, to a server that asks.
func ForClient(roots *x509.CertPool, own *Certificate) *tls.Config {
	config := &tls.Config{MinVersion: tls.VersionTLS12, RootCAs: roots}
	if own != nil {
		// A server that names other authorities gets it too, so that its log says what is wrong with it.
		config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return &own.pair, nil }
	}
	return config
}

// Pinned returns the settings of a client that trusts these very certificates, whatever their names and issuers.
func Pinned(list []*Certificate) *tls.Config {
	return &tls.Config{
		MinVersion: tls.VersionTLS12, InsecureSkipVerify: true,
		VerifyConnection: func(state tls.ConnectionState) error {
			if !slices.ContainsFunc(list, func(c *Certificate) bool { return c.pair.Leaf.Equal(state.PeerCertificates[0]) }) {
				return errors.New("its certificate is not one that the configuration names")
			}
			return nil
		},
	}
}

// Describe returns what conditions may know of a connection's TLS, or nil if it has none.
func Describe(c *netpoll.Conn) *acl.TLS {
	state, secure := c.TLSState()
	if !secure {
		return nil
	}
	protocol := "TLSv1.3"
	if state.Version == tls.VersionTLS12 {
		protocol = "TLSv1.2"
	}
	return &acl.TLS{ServerName: lower(state.ServerName), Protocol: protocol, ALPN: state.NegotiatedProtocol}
}
