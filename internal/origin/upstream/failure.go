package upstream

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"syscall"

	"larder/httpparse"
)

// Failures are *httpparse.Error, like the parser's own: a status for the client, and one line that
// gives away nothing about the servers.
var (
	errNoServer         = &httpparse.Error{Status: 503, Reason: "no origin server is available"}
	errNoDescriptor     = &httpparse.Error{Status: 503, Reason: "too many connections are open to reach the origin"}
	errQueueFull        = &httpparse.Error{Status: 503, Reason: "the origin servers are busy, and too many requests are waiting"}
	errQueueTimeout     = &httpparse.Error{Status: 503, Reason: "the origin servers were busy for too long"}
	errRefused          = &httpparse.Error{Status: 502, Reason: "the origin refused the connection"}
	errUnreachable      = &httpparse.Error{Status: 502, Reason: "the origin cannot be reached"}
	errClosed           = &httpparse.Error{Status: 502, Reason: "the origin closed the connection without a whole response"}
	errSwitched         = &httpparse.Error{Status: 502, Reason: "the origin switched protocols unasked"}
	errBadBody          = &httpparse.Error{Status: 502, Reason: "the origin sent a malformed body"}
	errConnectTimeout   = &httpparse.Error{Status: 504, Reason: "the origin did not accept the connection in time"}
	errHandshake        = &httpparse.Error{Status: 502, Reason: "the TLS handshake with the origin failed"}
	errCertificate      = &httpparse.Error{Status: 502, Reason: "the origin's TLS certificate is not trusted"}
	errHandshakeTimeout = &httpparse.Error{Status: 504, Reason: "the origin did not finish the TLS handshake in time"}
	errTimeout          = &httpparse.Error{Status: 504, Reason: "the origin did not answer in time"}
)

func dialFailure(err error) *httpparse.Error {
	switch {
	case errors.Is(err, syscall.ECONNREFUSED):
		return errRefused
	case errors.Is(err, syscall.EMFILE), errors.Is(err, syscall.ENFILE), errors.Is(err, syscall.EADDRNOTAVAIL):
		return errNoDescriptor
	case errors.Is(err, syscall.ETIMEDOUT):
		return errConnectTimeout
	}
	return errUnreachable
}

// handshakeFailure returns what the client is told, and what the log is, which has the remedy.
func handshakeFailure(err error) (failure *httpparse.Error, cause error) {
	failure, remedy := errHandshake, ""
	if _, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		failure = errCertificate
	}
	if _, ok := errors.AsType[x509.UnknownAuthorityError](err); ok {
		remedy = "; name its authority's file in the upstream's tls.ca"
	} else if _, ok := errors.AsType[x509.HostnameError](err); ok {
		remedy = "; set the upstream's tls.sni to a name that it has"
	} else if _, ok := errors.AsType[tls.RecordHeaderError](err); ok {
		remedy = "; if the server speaks clear text, write http://"
	}
	return failure, fmt.Errorf("TLS handshake: %w%s", err, remedy)
}
