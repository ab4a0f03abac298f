package netpoll_test

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/sha256"
	"crypto/tls"
	"encoding/hex"
	"regexp"
	"strings"
	"testing"

	"larder/netpoll"
)

// A sender makes TLS 1.3 records by itself, since crypto/tls has no call that asks for a key update.
type sender struct {
	secret []byte
	stream []byte
}

// expand is HKDF-Expand-Label (RFC 8446 7.1).
func (s *sender) expand(label string, size int) []byte {
	info := string([]byte{0, byte(size), byte(6 + len(label))}) + "tls13 " + label + "\x00"
	key, _ := hkdf.Expand(sha256.New, s.secret, info, size)
	return key
}

// updateKey adds one byte of data, and a KeyUpdate that asks for an answer.
func (s *sender) updateKey() {
	block, _ := aes.NewCipher(s.expand("key", 16))
	gcm, _ := cipher.NewGCM(block)
	for sequence, content := range []string{"x\x17", "\x18\x00\x00\x01\x01\x16"} {
		header, nonce := []byte{23, 3, 3, 0, byte(len(content) + gcm.Overhead())}, s.expand("iv", 12)
		nonce[11] ^= byte(sequence)
		s.stream = gcm.Seal(append(s.stream, header...), nonce, []byte(content), header)
	}
	s.secret = s.expand("traffic upd", sha256.Size)
}

func TestUnreadAnswersToKeyUpdatesAreBounded(t *testing.T) {
	var input []byte
	var keys strings.Builder
	settings, end := tlsSettings(t, tls.VersionTLS13), make(chan error, 1)
	socket := dial(t, serve(t, loopback, startLoops(t, 1), secured(settings, func(c *netpoll.Conn) {
		c.LimitUnsent(1)
		c.Queue(make([]byte, 16<<20))
		_ = c.Flush()
		readAll(&input, end)(c)
	})))
	mine := settings.Clone()
	mine.KeyLogWriter = &keys
	client := tls.Client(socket, mine)
	if err := client.Handshake(); err != nil {
		t.Fatal(err)
	}
	if client.ConnectionState().CipherSuite != tls.TLS_AES_128_GCM_SHA256 {
		t.Skip("this processor prefers another cipher")
	}
	var s sender
	s.secret, _ = hex.DecodeString(regexp.MustCompile(`CLIENT_TRAFFIC_SECRET_0 \w+ (\w+)`).FindStringSubmatch(keys.String())[1])
	for range 10_000 {
		s.updateKey()
	}
	_, _ = socket.Write(s.stream) // It is cut off on the way.
	if err := await(t, end); !strings.Contains(err.Error(), "key updates") || len(input) < 1000 {
		t.Errorf("got %v after %d updates", err, len(input))
	}
}
