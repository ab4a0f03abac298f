package front

import (
	"errors"
	"fmt"
	"io"
)

const plainReason = "this port speaks TLS; use https://\n"

var (
	errPlainHTTP = errors.New("a request in clear text came to a listener with TLS")
	plainRefusal = fmt.Appendf(nil, "HTTP/1.1 400 Bad Request\r\nContent-Type: text/plain; charset=utf-8\r\n"+
		"Content-Length: %d\r\nConnection: close\r\n\r\n%s", len(plainReason), plainReason)
)

// awaitHello is the preamble that tells a request in clear text by the capital that starts its method.
func awaitHello(a *arrival) (bool, error) {
	if len(a.Socket.Input()) == 0 {
		if n, err := a.Socket.Fill(); err != nil {
			return false, errLeft
		} else if n == 0 {
			return false, nil
		}
	}
	if first := a.Socket.Input()[0]; !a.settings.TCP && 'A' <= first && first <= 'Z' {
		a.Socket.Queue(plainRefusal)
		return false, errPlainHTTP
	}
	return true, nil
}

// shakeHands is the preamble after which the socket deals in plaintext.
func shakeHands(a *arrival) (bool, error) {
	done, err := a.Socket.Handshake(a.settings.TLS)
	if errors.Is(err, io.EOF) {
		return false, errors.New("the client left during the TLS handshake")
	} else if err != nil {
		return false, fmt.Errorf("TLS handshake: %w", err)
	}
	return done, nil
}
