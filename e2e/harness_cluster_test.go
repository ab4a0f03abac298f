package e2e

import (
	"encoding/json"
	"fmt"
	"net"
	"os/exec"
	"strings"
	"testing"
)

// A redisServer is a real one on loopback, which keeps nothing when it ends.
type redisServer struct {
	*process
	addr string
	args []string
}

// newRedis takes more arguments for the server. They come first, so one may be a file.
func newRedis(t *testing.T, args ...string) *redisServer {
	t.Helper()
	r := &redisServer{addr: reservedAddr(t), args: args}
	r.start(t)
	return r
}

func portOf(addr string) string { return addr[strings.LastIndexByte(addr, ':')+1:] }

func (r *redisServer) start(t *testing.T) {
	t.Helper()
	args := append(append([]string{}, r.args...), "--bind", "127.0.0.1", "--port", portOf(r.addr), "--dir", t.TempDir())
	r.process = spawn(t, exec.Command(needProgram(t, "redis-server"), args...))
	eventually(t, "Redis accepts", func() bool {
		if !r.running() {
			t.Fatal("Redis did not start")
		}
		conn, err := net.Dial("tcp", r.addr)
		return err == nil && conn.Close() == nil
	})
}

// cli runs one command, and returns what it prints.
func (r *redisServer) cli(args ...string) string {
	r.t.Helper()
	output, err := exec.Command(needProgram(r.t, "redis-cli"), append([]string{"-p", portOf(r.addr)}, args...)...).CombinedOutput()
	if err != nil {
		r.t.Fatalf("redis-cli %q: %v\n%s", args, err, output)
	}
	return strings.TrimSpace(string(output))
}

// add appends an entry as an application would.
func (r *redisServer) add(fields ...string) {
	r.t.Helper()
	r.cli(append([]string{"XADD", "{larder}:stream", "*"}, fields...)...)
}

// member turns on the manager and joins the cluster under a name. Lines after it add to [cluster].
func (r *redisServer) member(name string) string { return memberAt(r.addr, name) }

func memberAt(addr, name string) string {
	return fmt.Sprintf("%s\n[cluster]\nredis = \"redis://%s\"\nnode = %q\n%s", managerOn, addr, name, patientCluster)
}

// patientCluster gives Redis time enough to answer on a busy machine.
const patientCluster = `timeout = "5s"`

// nodes starts a, b and c on the same lines.
func (r *redisServer) nodes(lines ...string) (a, b, c *larder) {
	r.t.Helper()
	node := func(name string) *larder { return start(r.t, strings.Join(lines, "\n"), r.member(name)) }
	return node("a"), node("b"), node("c")
}

type clusterStats struct {
	Node                   string
	Reachable              bool `json:"redis_reachable"`
	Queued                 int
	Applied, Refused, Gaps int
	Nodes                  []struct {
		Name, Position string
		Entries        int     `json:"lag_entries"`
		Seconds        float64 `json:"lag_seconds"`
	}
}

func (p *larder) clusterStats() clusterStats {
	p.t.Helper()
	var stats struct{ Cluster clusterStats }
	noError(p.t, json.Unmarshal([]byte(p.get("/larder/stats").body), &stats))
	return stats.Cluster
}

// catchUp returns when the nodes have applied all that the stream has. Each sends a purge of nothing, which is
// answered in its turn.
func catchUp(nodes ...*larder) {
	for _, p := range nodes {
		p.t.Helper()
		eventually(p.t, "the node has reached Redis", func() bool {
			stats := p.clusterStats()
			return stats.Reachable && stats.Queued == 0
		})
	}
	for _, p := range nodes {
		p.purge("path: /no/such/path").wantHeader("Cluster", "sent")
	}
}
