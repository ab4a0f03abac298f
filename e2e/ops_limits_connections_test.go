package e2e

import (
	"encoding/binary"
	"fmt"
	"net"
	"net/http"
	"os/exec"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

const fixedReply = `request = "return status 200"`

func TestOneConnectionPastTheDefaultLimitGets503(t *testing.T) {
	t.Parallel()
	const files, room = 100, (100 - 64) / 2
	path := writeFile(t, t.TempDir(), "config.toml", completed([]string{site(reservedAddr(t)), fixedReply}))
	p := launch(t, exec.Command("sh", "-c", fmt.Sprintf(`ulimit -n %d && exec "$0" -f "$1"`, files), larderPath, path), 1)
	for range room {
		p.dial().send(rawHead("GET /")).response().wantStatus(http.StatusOK)
	}
	c := p.dial().send(rawHead("GET /"))
	c.response().wantReason(http.StatusServiceUnavailable)
	c.wantClosed()
}

func TestAConnectionThatFindsNoDescriptorIsClosed(t *testing.T) {
	t.Parallel()
	p := start(t, "[server]", `header_timeout = "10m"`, `client_timeout = "10m"`, site(reservedAddr(t)))
	limit := uint64(p.descriptors() + 5)
	noError(t, unix.Prlimit(p.cmd.Process.Pid, unix.RLIMIT_NOFILE, &unix.Rlimit{Cur: limit, Max: limit}, nil))
	for range 20 {
		p.dial()
	}
	p.dial().wantClosed()
}

func TestAPROXYHeaderPastItsSizeClosesTheConnection(t *testing.T) {
	t.Parallel()
	p := start(t, proxiedListener, site(reservedAddr(t)), fixedReply)
	for limit, header := range map[int]func(size int) string{
		107: func(size int) string { return fmt.Sprintf("%-*s\r\n", size-2, "PROXY UNKNOWN") },
		16 * kib: func(size int) string {
			local := binary.BigEndian.AppendUint16([]byte("\r\n\r\n\x00\r\nQUIT\n\x20\x00"), uint16(size-16))
			return string(local) + strings.Repeat("\x00", size-16)
		},
	} {
		p.dial().send(header(limit) + rawHead("GET /")).response().wantStatus(http.StatusOK)
		p.dial().send(header(limit+1) + rawHead("GET /")).wantClosed()
	}
}

// deafAddr returns an address whose backlog is full, so that a connection to it is neither made nor refused.
func deafAddr(t *testing.T) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	noError(t, err)
	t.Cleanup(func() { listener.Close() })
	raw, err := listener.(*net.TCPListener).SyscallConn()
	noError(t, err)
	noError(t, raw.Control(func(fd uintptr) { noError(t, unix.Listen(int(fd), 0)) }))
	dial(t, listener.Addr().String())
	return listener.Addr().String()
}

func TestAServerThatDoesNotAcceptGives504(t *testing.T) {
	t.Parallel()
	addr := deafAddr(t)
	for _, config := range []string{
		site(addr, `connect_timeout = "20ms"`), memcachedSite(fmt.Sprintf("%q", addr), `connect_timeout = "20ms"`),
	} {
		start(t, config).get("/a").wantStatus(http.StatusGatewayTimeout).wantText("did not accept the connection")
	}
}

func TestARequestIsTriedAtThreeServersByDefault(t *testing.T) {
	t.Parallel()
	o, servers := newRawOrigin(t, hangsUp), ""
	for name := range strings.SplitSeq("abcd", "") {
		servers += serverEntry(name, o.addr)
	}
	start(t, siteOf(servers)).get("/").wantReason(http.StatusBadGateway)
	o.wantCount(3)
}

func TestRequestsGoPastAFullServer(t *testing.T) {
	t.Parallel()
	origins, servers := lettered(t, "ab", newGate(t), "max_connections = 1")
	p := start(t, siteOf(servers))
	p.ask("GET /hold")
	eventually(t, "a server is full", func() bool { return origins[0].count()+origins[1].count() == 1 })
	free := "ab"[origins[0].count():][:1]
	wantShares(p, map[string]int{free: 4})
}

func TestACheckFailsOnAHeadPastItsLimit(t *testing.T) {
	t.Parallel()
	answering := func(name string, size int) (*origin, string) {
		o := newRawOrigin(t, rawReply("HTTP/1.1 200 OK\r\nContent-Length: 0\r\nX: "+strings.Repeat("x", size)+"\r\n\r\n"))
		return o, serverEntry(name, o.addr)
	}
	o, within := answering("within", 255*kib)
	_, past := answering("past", 256*kib)
	p := start(t, siteOf(within+past, `check = { path = "/", interval = "10ms", timeout = "10m", fall = 1 }`), managerOn)
	p.awaitHealth("past", "failing")
	o.awaitCount(2)
	p.awaitHealth("within", "up")
}
