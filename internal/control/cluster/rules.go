package cluster

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/redis/go-redis/v9"
)

// Redis has a snapshot of the live rules for each configuration file that nodes run with, since a snapshot says how the
// rules differ from a file. A revision counts the changes over all epochs, so the highest lacks none, and a node that
// joins an emptied Redis before the others cannot make them forget.

// maxSnapshots bounds the files that Redis has rules for. The lowest revision goes first.
const maxSnapshots = 32

var snapshotKeys = []string{"revisions", "rules"}

var (
	listScript  = redis.NewScript(`return redis.call('HGETALL', KEYS[1])`)
	fetchScript = redis.NewScript(`return {redis.call('HGET', KEYS[2], ARGV[1]) or ''}`)
	storeScript = redis.NewScript(`
local function revision(text) return tonumber(string.match(text or '', '^%d+')) or 0 end
if revision(redis.call('HGET', KEYS[1], ARGV[1])) >= revision(ARGV[2]) then return {} end
redis.call('HSET', KEYS[2], ARGV[1], ARGV[3])
redis.call('HSET', KEYS[1], ARGV[1], ARGV[2])
local all, lowest = redis.call('HGETALL', KEYS[1]), nil
if #all / 2 <= tonumber(ARGV[4]) then return {} end
for i = 1, #all, 2 do
  if all[i] ~= ARGV[1] and (not lowest or revision(all[i + 1]) < revision(all[lowest + 1])) then lowest = i end
end
redis.call('HDEL', KEYS[1], all[lowest])
redis.call('HDEL', KEYS[2], all[lowest])
return {}`)
)

// A snapshot describes the rules of one file at one revision.
type snapshot struct {
	file     string // "ROLE.ROUTES:RULES", of which the part before the colon says what kind of node has it
	revision int64
	at       position
}

func (n *Node) ownSnapshot() snapshot {
	routes, rules := n.Rules.FileDigests()
	revision := n.Rules.Revision()
	return snapshot{n.role() + "." + routes + ":" + rules, revision.Number, parsePosition(revision.Position)}
}

func (n *Node) listSnapshots(ctx context.Context) (list []snapshot, _ error) {
	reply, err := n.store.run(ctx, listScript, 0, snapshotKeys)
	for i := 0; i+1 < len(reply); i += 2 {
		revision, at, _ := strings.Cut(reply[i+1], " ")
		if s := (snapshot{reply[i], number(revision), parsePosition(at)}); s != n.rejected {
			list = append(list, s)
		}
	}
	return list, err
}

// choose prefers rules that are complete, or that the stream from first on completes; then those made for a file most
// like the node's; then the latest. The node's own win a tie.
func choose(own snapshot, others []snapshot, first position) snapshot {
	all := append([]snapshot{own}, others...)
	latest := slices.MaxFunc(all, func(a, b snapshot) int { return cmp.Compare(a.revision, b.revision) }).revision
	kind, _, _ := strings.Cut(own.file, ":")
	rank := func(s snapshot) (points int) {
		if s.revision == latest || s.at.covers(first) {
			points += 4
		}
		if s.file == own.file {
			points += 2
		} else if strings.HasPrefix(s.file, kind+":") {
			points++
		}
		return points
	}
	return slices.MaxFunc(all, func(a, b snapshot) int {
		return cmp.Or(cmp.Compare(rank(a), rank(b)), cmp.Compare(a.revision, b.revision))
	})
}

// fetchRules returns a snapshot that is better than the node's rules with its text, or else the zero snapshot.
func (n *Node) fetchRules(ctx context.Context, x *streamRange) (snapshot, string, error) {
	others, err := n.listSnapshots(ctx)
	if err != nil {
		return snapshot{}, "", err
	}
	if len(others) == 0 {
		n.Rules.Seed()
	}
	own := n.ownSnapshot()
	best := choose(own, others, x.first)
	if best.revision <= own.revision {
		return snapshot{}, "", nil
	}
	reply, err := n.store.run(ctx, fetchScript, 1, snapshotKeys, best.file)
	if err != nil {
		return snapshot{}, "", err
	}
	return best, reply[0], nil
}

func (n *Node) adoptRules(s snapshot, text string) {
	if s.revision == 0 {
		return
	}
	err := n.Rules.Adopt([]byte(text))
	if err != nil {
		n.Log.Error("the rules in Redis cannot be read; this node keeps its own", "error", err)
	}
	if err != nil || n.Rules.Revision().Number < s.revision {
		n.rejected = s
	}
}

func (n *Node) publishRules(ctx context.Context) error {
	n.applyMu.Lock()
	own := n.ownSnapshot()
	text, err := n.Rules.Export()
	n.applyMu.Unlock()
	if err != nil || own.revision == 0 {
		return err
	}
	_, err = n.store.run(ctx, storeScript, 0, snapshotKeys, own.file, fmt.Sprint(own.revision, " ", own.at), text, maxSnapshots)
	return err
}

// compareRules puts the node's rules into Redis if that lacks them, and takes those that another node has put back.
func (n *Node) compareRules(ctx context.Context, x *streamRange) error {
	others, err := n.listSnapshots(ctx)
	if err != nil {
		return err
	}
	own := n.ownSnapshot()
	best := choose(own, others, x.first)
	switch ahead := best.at.Epoch == n.at.Epoch && !n.at.covers(best.at); {
	case best.revision > own.revision && !ahead:
		return n.join(ctx, forRules)
	case own.revision > 0 && !slices.ContainsFunc(others, func(s snapshot) bool { return s.file == own.file && s.revision >= own.revision }):
		return n.publishRules(ctx)
	}
	return nil
}
