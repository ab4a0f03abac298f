package cluster

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"larder/internal/control/setup"

	"github.com/redis/go-redis/v9"
)

const (
	// memberExpiry is how long a silent node stays on the list.
	memberExpiry = 10 * time.Minute
	// shieldPoll is how often an edge looks at its shields while it waits for them.
	shieldPoll = 250 * time.Millisecond
)

// heartbeatScript trims what applications have appended, and notes a node as "1 TIME EPOCH:ID COUNT QUEUED ROLE". If asked,
// it returns for each node its name, position, queue, role, silence, and lag in entries and in milliseconds.
var heartbeatScript = redis.NewScript(withEpoch + `
redis.call('XTRIM', KEYS[1], 'MAXLEN', ARGV[3])` + withInfo + `
redis.call('HSET', KEYS[3], ARGV[4], '1 ' .. text(now) .. ' ' .. ARGV[5])
local out, nodes = {epoch}, ARGV[7] == '1' and redis.call('HGETALL', KEYS[3]) or {}
for i = 1, #nodes, 2 do
  local seen, its, id, count, queued, role = string.match(nodes[i + 1], '^1 (%d+) (%x+):(%d+%-%d+) (%d+) (%d+) (%a+)')
  if seen and now - seen > tonumber(ARGV[6]) then
    redis.call('HDEL', KEYS[3], nodes[i])
  elseif seen then
    local entries, age = 0, 0
    if its ~= epoch or id ~= info['last-entry'][1] then
      entries = its == epoch and math.max(info['entries-added'] - count, 1) or info['length']
      local missed = redis.call('XRANGE', KEYS[1], its == epoch and '(' .. id or '-', '+', 'COUNT', 1)[1]
      age = missed and now - string.match(missed[1], '^%d+') or 0
    end
    for _, s in ipairs({nodes[i], its .. ':' .. id, queued, role, text(now - seen), text(entries), text(age)}) do out[#out + 1] = s end
  end
end
return out`)

// Stats describes the cluster as this node sees it.
type Stats struct {
	Node      string `json:"node"`
	Namespace string `json:"namespace"`
	Reachable bool   `json:"redis_reachable"`
	Error     string `json:"error,omitempty"`
	Queued    int    `json:"queued"`
	Applied   int64  `json:"applied"`
	Refused   int64  `json:"refused"`
	Gaps      int64  `json:"gaps"`
	// Nodes is by name, and as Redis last told it.
	Nodes []Member `json:"nodes"`
}

// A Member is a node as its last heartbeat has it.
type Member struct {
	Name          string  `json:"name"`
	Edge          bool    `json:"edge"`
	Position      string  `json:"position"`
	LagEntries    int64   `json:"lag_entries"`
	LagSeconds    float64 `json:"lag_seconds"` // the age of the first entry that it lacks
	SilentSeconds float64 `json:"silent_seconds"`
	Queued        int64   `json:"queued"`
}

// Stats does not wait for Redis.
func (n *Node) Stats() *Stats {
	s := &Stats{
		Node: n.name, Namespace: n.config.Namespace, Reachable: true, Queued: n.outbox.unsent(),
		Applied: n.applied.Load(), Refused: n.refused.Load(), Gaps: n.gaps.Load(), Nodes: n.members.current(),
	}
	if away := n.away.Load(); away != nil {
		s.Reachable, s.Error = false, (*away).Error()
	} else if err := n.outbox.lastError(); err != nil {
		s.Error = err.Error()
	}
	return s
}

// status is what others may know of the node without waiting for applyMu.
type status struct {
	setup   *setup.Setup
	at      position
	count   int64
	repeats bool // some wait for a shield
}

// updateStatus is called with applyMu held, whenever any of that may have changed.
func (n *Node) updateStatus() {
	now := status{n.Setup, n.failed.limit(n.at), n.count, !n.repeats.empty()}
	if was := n.status.Swap(&now); was == nil || *was != now {
		n.statusChanged.Wake()
	}
}

// sendHeartbeats reports at each interval, and soon after the node has moved, as edges wait for that.
func (n *Node) sendHeartbeats(ctx context.Context) {
	for sleep(ctx, retryDelay) {
		repeats, age := n.status.Load().repeats, n.members.age()
		readOthers := age >= heartbeatInterval-retryDelay || repeats && age >= shieldPoll
		if err := n.exchangeHeartbeat(ctx, readOthers); err == nil && readOthers && repeats {
			n.repeatsDue.Wake()
		}
		if repeats {
			n.statusChanged.Wait(ctx, time.After(shieldPoll-retryDelay))
		} else {
			n.statusChanged.Wait(ctx, time.After(heartbeatInterval-retryDelay))
		}
	}
}

// exchangeHeartbeat sends a heartbeat, and with readOthers reads those of the others.
func (n *Node) exchangeHeartbeat(ctx context.Context, readOthers bool) error {
	own := n.status.Load()
	heartbeat := fmt.Sprintf("%s %d %d %s", own.at, own.count, n.Queued(), n.role())
	reply, err := n.store.run(ctx, heartbeatScript, 1, []string{"stream", "epoch", "nodes"},
		newEpoch(), "", n.config.History, n.name, heartbeat, memberExpiry.Milliseconds(), readOthers)
	if err != nil || !readOthers {
		return err
	}
	list := []Member{}
	for f := range slices.Chunk(reply[1:], 7) {
		if len(f) == 7 {
			list = append(list, Member{
				Name: f[0], Position: f[1], Queued: number(f[2]), Edge: f[3] == "edge",
				SilentSeconds: seconds(f[4]), LagEntries: number(f[5]), LagSeconds: seconds(f[6]),
			})
		}
	}
	n.members.update(list)
	return nil
}

func (n *Node) role() string {
	if n.config.Edge {
		return "edge"
	}
	return "node"
}

func seconds(millis string) float64 { return float64(number(millis)) / 1000 }

// leave takes the node off the list. If that fails, it goes after memberExpiry.
func (n *Node) leave() {
	ctx, cancel := context.WithTimeout(context.Background(), n.config.Timeout)
	defer cancel()
	n.store.client.HDel(ctx, n.store.prefix+"nodes", n.name)
}

// A memberList is the last list of nodes.
type memberList struct {
	mu   sync.Mutex
	list []Member
	read time.Time
	// shields has the nodes that are no edges. It outlasts Redis's list, which may have been lost.
	shields map[string]shieldState
}

type shieldState struct {
	at   position
	when time.Time
}

func (r *memberList) update(list []Member) {
	slices.SortFunc(list, func(a, b Member) int { return cmp.Compare(a.Name, b.Name) })
	r.mu.Lock()
	defer r.mu.Unlock()
	r.list, r.read = list, time.Now()
	if r.shields == nil {
		r.shields = map[string]shieldState{}
	}
	for _, m := range list {
		if !m.Edge {
			r.shields[m.Name] = shieldState{parsePosition(m.Position), r.read.Add(-time.Duration(m.SilentSeconds) * time.Second)}
		}
	}
	maps.DeleteFunc(r.shields, func(_ string, s shieldState) bool { return time.Since(s.when) > memberExpiry })
}

func (r *memberList) age() time.Duration {
	r.mu.Lock()
	defer r.mu.Unlock()
	return time.Since(r.read)
}

// current ages the list, which stands still while Redis is away.
func (r *memberList) current() []Member {
	r.mu.Lock()
	defer r.mu.Unlock()
	list := append([]Member{}, r.list...)
	for i := range list {
		list[i].SilentSeconds += time.Since(r.read).Truncate(time.Second).Seconds()
	}
	return list
}

func (r *memberList) shieldPositions() map[string]position {
	r.mu.Lock()
	defer r.mu.Unlock()
	now := map[string]position{}
	for name, s := range r.shields {
		now[name] = s.at
	}
	return now
}
