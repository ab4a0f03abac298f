package group

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"

	"larder/httpparse"
)

// A failure is a status for the client, and one line that gives away nothing about the servers.
var (
	errNoServer  = &httpparse.Error{Status: 503, Reason: "no origin server is available"}
	errQueueFull = &httpparse.Error{Status: 503, Reason: "the origin servers are busy, and too many requests are waiting"}
	// ErrBusy ends a call that has waited too long for a server's limit to let it in.
	ErrBusy = &httpparse.Error{Status: 503, Reason: "the origin servers were busy for too long"}
)

// ExplainHandshake adds the remedy to the error of a TLS handshake, a check's or a call's, for the log.
func ExplainHandshake(err error) error {
	remedy := ""
	if _, ok := errors.AsType[x509.UnknownAuthorityError](err); ok {
		remedy = "; name its authority's file in the upstream's tls.ca"
	} else if _, ok := errors.AsType[x509.HostnameError](err); ok {
		remedy = "; set the upstream's tls.sni to a name that it has"
	} else if _, ok := errors.AsType[tls.RecordHeaderError](err); ok {
		remedy = "; if the server speaks clear text, write http://"
	}
	return fmt.Errorf("TLS handshake: %w%s", err, remedy)
}
