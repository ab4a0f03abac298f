package pool

import (
	"crypto/tls"
	"errors"
	"syscall"

	"larder/httpparse"
)

// A failure is a status for the client, and one line that gives away nothing about the servers.
var (
	errNoDescriptor     = &httpparse.Error{Status: 503, Reason: "too many connections are open to reach the origin"}
	errRefused          = &httpparse.Error{Status: 502, Reason: "the origin refused the connection"}
	errUnreachable      = &httpparse.Error{Status: 502, Reason: "the origin cannot be reached"}
	errConnectTimeout   = &httpparse.Error{Status: 504, Reason: "the origin did not accept the connection in time"}
	errHandshake        = &httpparse.Error{Status: 502, Reason: "the TLS handshake with the origin failed"}
	errCertificate      = &httpparse.Error{Status: 502, Reason: "the origin's TLS certificate is not trusted"}
	errHandshakeTimeout = &httpparse.Error{Status: 504, Reason: "the origin did not finish the TLS handshake in time"}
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

func handshakeFailure(err error) *httpparse.Error {
	if _, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return errCertificate
	}
	return errHandshake
}
