package main

import (
	"bytes"
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"time"

	"larder/internal/base/selfsigned"
)

// cipherSuite is the one that every server and client must agree on.
const cipherSuite = tls.TLS_AES_128_GCM_SHA256

// opensslSettings hold wrk, which has no options for TLS, to the same terms as the other clients.
const opensslSettings = `openssl_conf = init
[init]
ssl_conf = ssl
[ssl]
system_default = terms
[terms]
MinProtocol = TLSv1.3
Ciphersuites = TLS_AES_128_GCM_SHA256
Groups = X25519
`

func (r *rig) certificatePath() string { return filepath.Join(r.dir, "site.pem") }

func (r *rig) opensslPath() string { return filepath.Join(r.dir, "openssl.cnf") }

// prepareTLS makes the certificate that all servers share.
func (r *rig) prepareTLS() (err error) {
	if r.trust, err = selfsigned.Write(r.certificatePath(), time.Now()); err != nil {
		return err
	}
	// Larder alone would otherwise agree on a post-quantum exchange.
	r.trust.CurvePreferences = []tls.CurveID{tls.X25519}
	r.trust.VerifyConnection = func(state tls.ConnectionState) error {
		if state.CipherSuite != cipherSuite || state.DidResume {
			return fmt.Errorf("the handshake gave %s, resumed: %t", tls.CipherSuiteName(state.CipherSuite), state.DidResume)
		}
		return nil
	}
	return os.WriteFile(r.opensslPath(), []byte(opensslSettings), 0o600)
}

// dial connects to the server, by a full handshake if it has a certificate.
func (t *trial) dial(ctx context.Context) (*checker, error) {
	if !t.scenario.tls {
		return dialChecker(ctx, t.site.Address, t.scenario.headers)
	}
	config := t.rig.trust.Clone()
	// Browsers take tickets, and without a cache only some servers would be spared making them.
	config.ClientSessionCache = tls.NewLRUClientSessionCache(1)
	dialer := tls.Dialer{NetDialer: &net.Dialer{Timeout: exchangeTimeout}, Config: config}
	conn, err := dialer.DialContext(ctx, "tcp", t.site.Address)
	if err != nil {
		return nil, err
	}
	return newChecker(ctx, conn, t.site.Address, t.scenario.headers), nil
}

// inspectH2 compares a body that came over HTTP/2 with the origin's.
func (t *trial) inspectH2(ctx context.Context) error {
	transport := &http.Transport{Protocols: new(http.Protocols), TLSClientConfig: t.rig.trust.Clone(), DisableCompression: true}
	transport.Protocols.SetHTTP2(true)
	defer transport.CloseIdleConnections()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, t.site.url(t.scenario.path()), nil)
	if err != nil {
		return err
	}
	response, err := (&http.Client{Transport: transport, Timeout: exchangeTimeout}).Do(request)
	if err != nil {
		return err
	}
	defer func() { _ = response.Body.Close() }()
	body, err := io.ReadAll(io.LimitReader(response.Body, maxReplySize))
	if err == nil && (response.ProtoMajor != 2 || response.StatusCode != http.StatusOK || !bytes.Equal(body, t.body)) {
		err = fmt.Errorf("%s %s with %d bytes is not the origin's response over HTTP/2", response.Proto, response.Status, len(body))
	}
	return err
}

// handshakeRound is driven by the runner, since wrk resumes its sessions.
func (t *trial) handshakeRound(ctx context.Context) (got sample, err error) {
	misses, err := t.rig.origin.requestsDuring(ctx, func() (err error) {
		got, err = t.driveClients(ctx, t.shakeUntil)
		return err
	})
	if err == nil && misses > 0 {
		err = fmt.Errorf("%d supposed hits reached the origin", misses)
	}
	return got, err
}

// shakeUntil returns the milliseconds that each connection took. One hit shows that the server finished its side.
func (t *trial) shakeUntil(ctx context.Context, _ int, end time.Time) (waits []float64, err error) {
	for over := false; !over; over = time.Now().After(end) {
		began := time.Now()
		c, err := t.dial(ctx)
		if err != nil {
			return nil, err
		}
		_, err = t.fetchChecked(c, []string{t.scenario.path()})
		c.close()
		if err != nil {
			return nil, err
		}
		waits = append(waits, millisecondsSince(began))
	}
	return waits, nil
}
