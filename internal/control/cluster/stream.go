package cluster

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strconv"
	"time"

	"github.com/redis/go-redis/v9"

	"larder/internal/control/cluster/message"
)

const (
	pageSize = 256
	// sentLife is how long Redis remembers what a process has sent last.
	sentLife = 24 * time.Hour
)

// withEpoch starts each script on the stream. It makes ARGV[1] the epoch if there is none, or if that is ARGV[2].
// An epoch begins with an entry, so that every node has one to look for.
const withEpoch = `
local epoch = redis.call('GET', KEYS[2])
if not epoch or epoch == ARGV[2] or redis.call('XLEN', KEYS[1]) == 0 then
  epoch = ARGV[1]
  redis.call('XADD', KEYS[1], '*', 'v', '1', 'op', 'begin')
  redis.call('SET', KEYS[2], epoch)
end
`

// withInfo describes the stream in info, and has the time in now.
const withInfo = `
local info, flat = {}, redis.call('XINFO', 'STREAM', KEYS[1])
for i = 1, #flat, 2 do info[flat[i]] = flat[i + 1] end
if not info['entries-added'] then return {} end
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
local function text(n) return string.format('%.0f', n) end
`

// readScript returns seven facts, and then for each entry its id, the number of its strings, and those. It starts with
// a write that changes nothing, which a replica refuses: one that has lost its master would pass for a quiet stream.
var readScript = redis.NewScript(`redis.call('XTRIM', KEYS[1], 'MINID', 0)` + withEpoch + withInfo + `
local out = {epoch, text(now), text(info['entries-added']), text(info['length']), info['first-entry'][1], info['last-entry'][1],
  info['max-deleted-entry-id']}
for _, entry in ipairs(redis.call('XRANGE', KEYS[1], ARGV[3], '+', 'COUNT', ARGV[4])) do
  out[#out + 1] = entry[1]
  out[#out + 1] = text(#entry[2])
  for _, s in ipairs(entry[2]) do out[#out + 1] = s end
end
return out`)

// appendScript adds an entry unless its serial has been seen: the reply to the first try may have been lost.
var appendScript = redis.NewScript(withEpoch + `
local last = redis.call('HMGET', KEYS[3], 'serial', 'epoch', 'id')
if last[1] and tonumber(last[1]) >= tonumber(ARGV[3]) then return {last[2], last[3]} end
local id = redis.call('XADD', KEYS[1], 'MAXLEN', ARGV[4], '*', unpack(ARGV, 6))
redis.call('HSET', KEYS[3], 'serial', ARGV[3], 'epoch', epoch, 'id', id)
redis.call('EXPIRE', KEYS[3], ARGV[5])
return {epoch, id}`)

func newEpoch() string { return epochText(rand.Uint64() | 1) } //nolint:gosec // it has to differ, not to be secret

func epochText(epoch uint64) string { return fmt.Sprintf("%016x", epoch) }

var errGap = errors.New("the stream does not hold this node's position")

// read returns the entries from one to the end, which is all of them for the zero position. It returns errGap if
// that one is gone. A known epoch in replace is exchanged for a new one first.
func (s *store) read(ctx context.Context, from position, replace uint64) (*streamRange, error) {
	all, err := s.readPage(ctx, from, replace)
	for err == nil {
		reached := all.entries[len(all.entries)-1].at
		if reached.covers(all.last) {
			return all, nil
		}
		var page *streamRange
		if page, err = s.readPage(ctx, reached, 0); err == nil {
			all.deleted = page.deleted
			if all.entries = append(all.entries, page.entries[1:]...); page.last.compare(all.last) < 0 {
				err = errGap
			}
		}
	}
	return nil, err
}

func (s *store) readPage(ctx context.Context, from position, replace uint64) (*streamRange, error) {
	asked := time.Now().UnixMilli()
	reply, err := s.run(ctx, readScript, 7, []string{"stream", "epoch"}, newEpoch(), epochText(replace), from.id(), pageSize)
	if err != nil {
		return nil, err
	}
	place := func(id string) position { return parsePosition(reply[0] + ":" + id) }
	now, theirs := time.Now().UnixMilli(), number(reply[1])
	x := &streamRange{
		added: number(reply[2]), length: number(reply[3]), first: place(reply[4]), last: place(reply[5]), deleted: place(reply[6]),
		lastSeen: now, skew: theirs + 1 - asked,
	}
	for rest := reply[7:]; len(rest) >= 2; {
		fields := rest[2:][:min(int(number(rest[1])), len(rest)-2)]
		e := entry{at: place(rest[0]), digest: digestOf(fields)}
		e.message, e.parseErr = message.Parse(fields)
		e.issued = now + 1 - max(theirs-int64(e.at.Time), 0) - e.message.Delay()
		x.entries, rest = append(x.entries, e), rest[2+len(fields):]
	}
	switch {
	case !x.last.known():
		return nil, errReply
	case len(x.entries) == 0 || from.known() && x.entries[0].at != from:
		return nil, errGap
	}
	return x, nil
}

func number(text string) int64 {
	n, _ := strconv.ParseInt(text, 10, 64)
	return max(n, 0)
}

// await returns when the stream has an entry after p, or heartbeatInterval has passed.
func (s *store) await(ctx context.Context, p position) error {
	ctx, cancel := context.WithTimeout(ctx, heartbeatInterval+s.timeout)
	defer cancel()
	err := s.client.XRead(ctx, &redis.XReadArgs{Streams: []string{s.prefix + "stream", p.id()}, Count: 1, Block: heartbeatInterval}).Err()
	if err == redis.Nil { //nolint:errorlint // wrapped, it is a Sentinel that knows no such master
		return nil
	}
	return err
}

// append is called with rising serials for each sender, and with the same one to try again.
func (s *store) append(ctx context.Context, sender string, serial int64, m message.Message) (position, error) {
	args := []any{newEpoch(), "", serial, s.history, int(sentLife.Seconds())}
	for _, field := range m.Fields() {
		args = append(args, field)
	}
	reply, err := s.run(ctx, appendScript, 2, []string{"stream", "epoch", "sent:" + sender}, args...)
	if err != nil {
		return position{}, err
	}
	if at := parsePosition(reply[0] + ":" + reply[1]); at.known() {
		return at, nil
	}
	return position{}, errReply
}
