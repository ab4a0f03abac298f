package load

import (
	"strings"
	"testing"
)

func TestOriginsAreAskedForTheRightName(t *testing.T) {
	for text, want := range map[string]string{
		"servers = 'https://A.test'":                           "a.test",
		"servers = 'https://a.test'\nhost = 'b.test'":          "a.test",
		"servers = 'https://10.0.0.1'\nhost = 'b.test:8443'":   "b.test",
		"servers = 'https://[::1]'":                            "::1",
		"servers = 'https://a.test'\ntls = { sni = 'c.test' }": "c.test",
		"servers = 'a.test:8443'\ntls = {}":                    "a.test",
		"servers = 'unix:a.sock'\ntls = {}":                    "localhost",
	} {
		settings := mustParse(t, site+"[upstream.u]\n"+text).Upstreams[1].Servers[0].TLS
		if settings.ServerName != want || settings.InsecureSkipVerify {
			t.Errorf("%s: got %q, unverified %v", text, settings.ServerName, settings.InsecureSkipVerify)
		}
	}
}

func TestTLSMistakes(t *testing.T) {
	listener, upstream := openTable["listener"], openTable["upstream"]
	for text, want := range map[string]string{
		listener + "client_ca = 'ca.pem'":                     "is for a listener with TLS",
		listener + "certs = []":                               "listener.certs",
		listener + "certs = [{ key = 'a.key' }]":              "listener.certs.cert: is missing",
		listener + "certs = 'absent.pem'":                     "absent.pem: no such file",
		upstream + "tls = { ca = 'absent.pem' }":              "absent.pem: no such file",
		upstream + "tls = { ca = 'ca.pem', verify = false }":  "has no use with verify = false",
		upstream + "tls = { sni = 'a:1' }":                    "is not a host name",
		site + "[upstream.u]\nservers = 'http://a'\ntls = {}": "is written with http://",
	} {
		if got := mistakes(t, text).Error(); !strings.Contains(got, want) {
			t.Errorf("%s: got %s, want %q", text, got, want)
		}
	}
}
