package e2e

import (
	"cmp"
	"context"
	"crypto/tls"
	"flag"
	"fmt"
	"net"
	"net/http"
	"net/http/httptrace"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"

	"larder/internal/base/selfsigned"
)

// A pass is a run of the suite in which clients speak one protocol.
type pass int

const (
	plainPass pass = iota // HTTP/1.1
	tlsPass               // HTTP/1.1 over TLS
	h2Pass                // HTTP/2 over TLS
)

var passNames = []string{"http1", "tls", "h2"}

// lastPass names the files and the scenarios that stop short of the HTTP/2 pass. The rest run in every pass.
var lastPass = map[pass][]string{
	// These choose their own protocol or client, or are about something that no protocol changes.
	plainPass: {
		"tls*", "h2*", "ops_*", "cluster_*", "shared_*", "resolve_test.go", "disk_fault_test.go", "cli_test.go", "peers_test.go", "proxyheader_test.go", "*fixture_test.go", "kills_test.go",
		"faults_*", "sendfile_test.go", "disk_failure_test.go", "*ManualPrintsWhatItShows", "TestChromium*", "TestApache*", "TestFFmpeg*", "*UnderWrk*",
		"TestNustersCurlLinesWork", "TestPurgeAndStatsCommands", "TestDirOption*", "TestTheUpstreamOption*",
		"TestTheManagersOwnListener*", "TestConfigsThatCouldLoseValuesAreRefused", "TestKilledAtRandomMoments*",
		"TestIdleConnectionCostsUnder2KiB", "TestMaxConnections*", "TestRunningOutOfDescriptors*",
		"TestAClientOnAUnixSocketIsLoopback", "TestChainedCaches*", "TestFullZoneEvicts*", "*DoesNotEvict*", "*SurviveAScan",
		"TestDiskLimitHolds*", "TestCompaction*", "TestNodesAgreeOnHashes*", "TestRandomFollowsTheWeights",
		"linearizable_test.go", "TestRulesChangeUnderTraffic", "TestAFetchThatSpansTooManyPurges*",
		"growth_test.go", "TestAPurgeByTagReadsLittle*", "TestObjectsWithManyTagsAreShared",
		"untidy_test.go", "purge_fields_test.go", "memcached_writers_test.go", "proxy_loop_test.go", "reuse_test.go",
		"TestBufferedBodiesShareABound", "TestALongBufferedBodyIsSentAgainWhole",
		// The soak is their like, in every protocol.
		"random_test.go",
	},
	// These are about HTTP/1's framing and connections.
	tlsPass: {
		"malformed_test.go", "tunnel_test.go", "upgrade_test.go", "limits_test.go", "TestHTTP10*", "*Pipeline*",
		"*Connection*InStep", "TestReloadKeepsTunnels*", "TestConnection[SF]*", "*ByteByByte*", "TestAbsoluteForm*", "TestHalfClosed*",
		"TestBlankLine*", "TestBodyLeftOver*",
	},
}

// thisPass, and for TLS the listeners' certificate and the clients' trust in it, are set before any scenario runs.
var (
	thisPass        pass
	passCertificate string
	passTrust       *tls.Config
)

// choosePass reads LARDER_E2E_PROTOCOL, and keeps the certificate in dir.
func choosePass(dir string) (err error) {
	name := cmp.Or(os.Getenv("LARDER_E2E_PROTOCOL"), passNames[plainPass])
	if thisPass = pass(slices.Index(passNames, name)); thisPass < 0 {
		return fmt.Errorf("LARDER_E2E_PROTOCOL is %q; choose from %s", name, strings.Join(passNames, ", "))
	}
	if thisPass != plainPass {
		passCertificate = filepath.Join(dir, "listener.pem")
		if passTrust, err = selfsigned.Write(passCertificate, time.Now()); err != nil {
			return err
		}
	}
	return narrowPass()
}

// narrowPass leaves out the scenarios that are no part of this pass.
func narrowPass() error {
	var globs []string
	for earlier := range thisPass {
		globs = append(globs, lastPass[earlier]...)
	}
	names, err := scenariosMatching(globs)
	if err != nil {
		return err
	}
	// The command line, which is parsed later, overrides this.
	return flag.Set("test.skip", "^("+strings.Join(names, "|")+")$")
}

var scenarioName = regexp.MustCompile(`(?m)^func (Test\w+)`)

// scenariosMatching returns the scenarios whose name or file matches one of the globs.
func scenariosMatching(globs []string) (names []string, err error) {
	files, err := filepath.Glob("*_test.go")
	for _, file := range files {
		source, err := os.ReadFile(file)
		if err != nil {
			return nil, err
		}
		for _, found := range scenarioName.FindAllStringSubmatch(string(source), -1) {
			if matchesAny(globs, file) || matchesAny(globs, found[1]) {
				names = append(names, found[1])
			}
		}
	}
	return names, err
}

func matchesAny(globs []string, name string) bool {
	return slices.ContainsFunc(globs, func(glob string) bool {
		matched, err := filepath.Match(glob, name)
		return matched && err == nil
	})
}

// passScheme is the scheme of this pass's requests.
func passScheme() string {
	if thisPass == plainPass {
		return "http"
	}
	return "https"
}

// passVersion is what req.ver reads in this pass.
func passVersion() string {
	if thisPass == h2Pass {
		return "2.0"
	}
	return "1.1"
}

// hopByHop adds a Connection field that names one of the fields, except for HTTP/2, which has none.
func hopByHop(name string, fields ...string) []string {
	if thisPass == h2Pass {
		return fields
	}
	return append(fields, "Connection: "+name)
}

// withPassCertificate gives every listener of a configuration what this pass needs.
func withPassCertificate(config string) string {
	if thisPass == plainPass {
		return config
	}
	return strings.ReplaceAll(config, "[[listener]]", fmt.Sprintf("[[listener]]\ncerts = [{ cert = %q }]", passCertificate))
}

// passTransport speaks this pass's protocol and no other.
func passTransport() *http.Transport {
	var protocols http.Protocols
	protocols.SetHTTP1(thisPass != h2Pass)
	protocols.SetHTTP2(thisPass == h2Pass)
	return &http.Transport{
		Protocols: &protocols, TLSClientConfig: passTrust.Clone(), DisableCompression: true, MaxIdleConnsPerHost: 16,
		DialContext: dialNarrow,
		// A stream that is not read takes about as much as a socket would.
		HTTP2: &http.HTTP2Config{MaxReceiveBufferPerStream: mib},
	}
}

// narrow fixes a client's receive buffer. Left to itself, Linux lets that of a busy connection grow to tens of
// MiB, and then takes a whole response on behalf of a client that has paused. With this, such a client has
// taken little more than the server's send buffer, which is 4 MiB at most by default.
func narrow(_, _ string, socket syscall.RawConn) error {
	var refused error
	err := socket.Control(func(fd uintptr) {
		refused = syscall.SetsockoptInt(int(fd), syscall.SOL_SOCKET, syscall.SO_RCVBUF, 128*kib)
	})
	return cmp.Or(err, refused)
}

var dialNarrow = (&net.Dialer{Control: narrow}).DialContext

// connectInPass opens a connection for HTTP/1.1 or a tunnel, which is inside TLS in all but the plain pass.
func connectInPass(dialer net.Dialer, addr string) (net.Conn, error) {
	dialer.Timeout, dialer.Control = patience, narrow
	network, address := splitNetwork(addr)
	if thisPass == plainPass {
		return dialer.Dial(network, address)
	}
	return tls.DialWithDialer(&dialer, network, address, passTrust)
}

// A call is a request that has been sent, on a connection or a stream of its own. Close abandons it.
type call interface {
	response() *response
	responseHead(method string) *response
	Close() error
}

// ask sends what rawHead describes in this pass's protocol, and does not wait for the answer.
func (p *larder) ask(methodAndTarget string, fields ...string) call {
	p.t.Helper()
	if thisPass != h2Pass {
		return p.dial().send(rawHead(methodAndTarget, fields...))
	}
	ctx, cancel := context.WithCancel(p.t.Context())
	c := &streamCall{p: p, cancel: cancel, answered: make(chan struct{})}
	sent := make(chan struct{})
	markSent := sync.OnceFunc(func() { close(sent) })
	ctx = httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{WroteRequest: func(httptrace.WroteRequestInfo) { markSent() }})
	method, target, _ := strings.Cut(methodAndTarget, " ")
	go func() {
		defer markSent()
		defer close(c.answered)
		c.head, c.err = p.openIn(ctx, method, target, nil, append([]string{"Host: example.test"}, fields...)...)
	}()
	receive(p.t, "the request to be sent", sent)
	return c
}

// A streamCall is a call over HTTP/2.
type streamCall struct {
	p        *larder
	cancel   func()
	answered chan struct{} // closed once head and err are set
	head     *response
	err      error
}

func (c *streamCall) response() *response {
	c.p.t.Helper()
	return c.responseHead(http.MethodGet).finish()
}

func (c *streamCall) responseHead(string) *response {
	c.p.t.Helper()
	receive(c.p.t, "a response", c.answered)
	noError(c.p.t, c.err)
	return c.head
}

func (c *streamCall) Close() error {
	c.cancel()
	return nil
}
