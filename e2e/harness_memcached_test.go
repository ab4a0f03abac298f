package e2e

import (
	"bufio"
	"encoding/json"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

// A memcachedServer is a real one, on loopback or a Unix socket.
type memcachedServer struct {
	*process
	addr string // as Larder's configuration spells it
}

func newMemcached(t *testing.T) *memcachedServer {
	t.Helper()
	return newMemcachedAt(t, reservedAddr(t))
}

func newUnixMemcached(t *testing.T) *memcachedServer {
	t.Helper()
	dir, err := os.MkdirTemp("", "mc") // a test's own directory can be too long for a socket's path
	noError(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	return newMemcachedAt(t, "unix:"+filepath.Join(dir, "sock"))
}

func newMemcachedAt(t *testing.T, addr string) *memcachedServer {
	t.Helper()
	// Only root heeds -u. It keeps its identity, since a change would cancel the signal that ends an orphan.
	args := []string{"-u", "root", "-U", "0", "-t", "1", "-I", "32m", "-m", "128"}
	network, address := splitNetwork(addr)
	if host, port, _ := net.SplitHostPort(address); network == "unix" {
		args = append(args, "-s", address)
	} else {
		args = append(args, "-l", host, "-p", port)
	}
	m := &memcachedServer{spawn(t, exec.Command(needProgram(t, "memcached"), args...)), addr}
	eventually(t, "memcached accepts", func() bool {
		conn, err := net.Dial(network, address)
		return err == nil && conn.Close() == nil
	})
	return m
}

func (m *memcachedServer) kill() {
	m.t.Helper()
	m.stopping = true
	noError(m.t, m.cmd.Process.Kill())
	receive(m.t, "memcached to end", m.exited)
}

// ask sends a command, and returns the lines of its reply before the one that must end it.
func (m *memcachedServer) ask(command, last string) (lines []string) {
	m.t.Helper()
	network, address := splitNetwork(m.addr)
	conn, err := net.Dial(network, address)
	noError(m.t, err)
	defer conn.Close()
	_, err = fmt.Fprintf(conn, "%s\r\nquit\r\n", command)
	noError(m.t, err)
	for scanner := bufio.NewScanner(patientReader{conn}); scanner.Scan(); lines = append(lines, scanner.Text()) {
		if scanner.Text() == last {
			return lines
		}
	}
	m.t.Fatalf("memcached answers %s with %q", excerpt(command), lines)
	return nil
}

func (m *memcachedServer) set(key string, flags int, value string) {
	m.t.Helper()
	m.ask(fmt.Sprintf("set %s %d 0 %d\r\n%s", key, flags, len(value), value), "STORED")
}

func (m *memcachedServer) stat(name string) (n int) {
	m.t.Helper()
	for _, line := range m.ask("stats", "END") {
		if _, err := fmt.Sscanf(line, "STAT "+name+" %d", &n); err == nil {
			return n
		}
	}
	m.t.Fatalf("memcached has no statistic %s", name)
	return 0
}

// memcachedSite is a pool "pages" of the servers, written as in TOML without the brackets, and a route
// that sends everything to it. The options go to the pool; lines after it add to the route.
func memcachedSite(servers string, options ...string) string {
	return fmt.Sprintf("[memcached.pages]\nservers = [%s]\n%s\n[[route]]\nname = \"site\"\nmemcached = \"pages\"",
		servers, strings.Join(options, "\n"))
}

// site is memcachedSite for this server alone, with time enough for a busy machine.
func (m *memcachedServer) site(options ...string) string {
	return memcachedSite(fmt.Sprintf("%q", m.addr), append(options, patientPool)...)
}

const patientPool = "timeout = \"30s\"\nconnect_timeout = \"30s\""

// fallbackTo ends a route with a fallback.
func fallbackTo(o *origin) string {
	return fmt.Sprintf("upstream = \"app\"\n[upstream.app]\nservers = [%q]", o.addr)
}

const perlWriter = `use strict; use Cache::Memcached::Fast; use JSON::PP;
my ($options, $pages) = map { JSON::PP->new->decode($_) } @ARGV;
my $client = Cache::Memcached::Fast->new({%$options, connect_timeout => 30, io_timeout => 30});
$client->set($_, $pages->{$_}) or die "cannot store $_\n" for keys %$pages;`

// storeByPerl gives pages to Cache::Memcached::Fast, whose constructor gets the options.
func storeByPerl(t *testing.T, options, pages map[string]any) {
	t.Helper()
	if exec.Command(needProgram(t, "perl"), "-MCache::Memcached::Fast", "-e1").Run() != nil {
		unavailable(t, "Cache::Memcached::Fast is not installed")
	}
	args := []string{"-e", perlWriter}
	for _, arg := range []map[string]any{options, pages} {
		text, err := json.Marshal(arg)
		noError(t, err)
		args = append(args, string(text))
	}
	runPeer(t, "perl", args...)
}
