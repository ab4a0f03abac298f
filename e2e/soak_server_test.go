package e2e

import (
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"time"

	"larder/internal/base/selfsigned"
)

// Each zone is a fraction of what its route serves, so all of them evict. The values fit on their disk, but not in memory.
const (
	soakZones = `
[zone.default]
memory = "8m"
part_size = "64k"
[zone.both]
memory = "4m"
part_size = "32k"
dir = "both"
disk = "10m"
[zone.disk]
memory = "4m"
part_size = "16k"
dir = "disk"
disk = "10m"
[zone.kv]
memory = "4m"
part_size = "32k"
dir = "values"
disk = "32m"`
	soakMemory = 20 * mib

	// All protocols share their objects.
	soakKey = `key = "host.uri"`
)

// soakRoutes are named for where they keep responses. The last has no rule.
var soakRoutes = []string{"memory", "both", "disk", "nowhere"}

// config changes with the edition in ways that leave stored objects valid.
func (s *soak) config() []string {
	turn := s.edition % 2
	route := func(name, zone string) string {
		return fmt.Sprintf("[[route]]\nname = %q\nif = '{ path_beg /%[1]s/ }'\nupstream = 'app'\nzone = %q\ncompress = %s",
			name, zone, []string{"['zstd', 'gzip']", "['gzip', 'zstd']"}[turn])
	}
	rule := func(route string) string { return fmt.Sprintf("[[route.rule]]\nname = '%s-rule'\n%s", route, soakKey) }
	return []string{
		"state_dir = 'state'", soakZones, managerOn,
		fmt.Sprintf("[[listener]]\nbind = %q\n[[listener]]\nbind = %q\ncerts = [{ cert = 'site.pem' }]", s.plain, s.secure),
		// A server that rested after its failures would fail requests that had met no fault.
		fmt.Sprintf("[upstream.app]\nservers = [{ address = %q, max_fails = 0 }]\ntimeout = '5s'\nretries = %d", s.origin.addr, turn),
		valueRoute, "path = '/kv/*'", soakKey, writeThrough,
		namedRule("replaced"), "path = '/kv/replaced/*'", soakKey, writeThrough,
		route("memory", "default"), rule("memory"),
		route("both", "both"), rule("both"), fmt.Sprintf("disk = %q", []string{"sync", "on"}[turn]),
		route("disk", "disk"), rule("disk"), "memory = false",
		route("nowhere", "default"),
	}
}

func (s *soak) install() {
	s.plain, s.secure = reservedAddr(s.t), reservedAddr(s.t)
	s.server = &lineage{dir: s.t.TempDir()}
	noError(s.t, os.Symlink(larderPath, s.server.path("larder")))
	s.mountDisk()
	var err error
	s.trust, err = selfsigned.Write(s.server.path("site.pem"), time.Now())
	noError(s.t, err)
	s.launch()
}

func (s *soak) launch() {
	s.server = &lineage{dir: s.server.dir}
	s.server.launch(s.t, exec.Command(s.server.path("larder"), "-f", "config.toml"), s.config()...)
}

func (s *soak) reload() {
	s.edition++
	s.server.configure(s.t, s.config()...)
	if s.random.IntN(2) == 0 {
		s.server.provoke(syscall.SIGHUP, "msg=reloaded")
	} else {
		s.manage(http.MethodPost, "/larder/reload")
	}
	s.count("process", "reload")
}

func (s *soak) upgrade() {
	defer s.upgrading.begin()()
	s.server.awaitEnd(s.server.upgrade())
	s.count("process", "upgrade")
}

func (s *soak) killAndRestart() {
	defer s.killing.begin()()
	s.server.tell(syscall.SIGKILL)
	receive(s.t, "the process to die", s.server.exited)
	s.wantNoCrash()
	// A failing test prints every log, and that of a process which has passed is only in the way.
	s.server.log.text = strings.Builder{}
	s.launch()
	s.count("process", "kill")
}

func (s *soak) wantNoCrash() {
	if log := s.server.log.String(); crashReport.MatchString(log) || len(log) == maxLog {
		s.t.Fatal("the server's log reports a crash, or is too long to tell")
	}
}

// manage makes a request for the test's own goroutine, which must succeed.
func (s *soak) manage(method, target string, fields ...string) []byte {
	s.pass(0)
	x := s.send(s.operator, soakRequest{method: method, target: target, fields: fields})
	if x.err != nil || x.status != http.StatusOK {
		s.t.Fatal(x)
	}
	return x.body
}
