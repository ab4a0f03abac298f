package main

import (
	"context"
	"embed"
	"errors"
	"fmt"
	"math"
	"os"
	"strconv"
	"strings"
	"time"
)

// wrkTimeout is how slow a response may be before wrk counts it as an error.
const wrkTimeout = 10 * time.Second

//go:embed scripts/*.lua
var wrkScripts embed.FS

type wrkResult struct {
	elapsed, p50, p99         time.Duration
	requests, bytes           int
	socketErrors, badStatuses int
}

// wrkArgs numbers new keys upwards from seed, and draws viewers from it.
func wrkArgs(s scenario, script, url string, duration time.Duration, seed int) []string {
	args := []string{
		"--threads", "1", "--connections", strconv.Itoa(s.connections), "--script", script,
		"--duration", strconv.Itoa(int(math.Ceil(duration.Seconds()))), "--timeout", wrkTimeout.String(),
	}
	for _, header := range s.headers {
		args = append(args, "--header", header)
	}
	if s.reconnect {
		args = append(args, "--header", "Connection: close")
	}
	args = append(args, url, "--")
	switch {
	case s.ranged():
		return append(args, "viewer", strconv.Itoa(seed), strconv.Itoa(s.titles), strconv.Itoa(titleSize))
	case s.traffic == zipfKeys:
		return append(args, "zipf", strconv.Itoa(s.keys))
	case s.traffic == newKeys:
		return append(args, "unique", strconv.Itoa(seed))
	case s.traffic == valueWrites:
		return append(args, "post", strconv.Itoa(s.size))
	case s.variants > 0:
		return append(args, "variants", strconv.Itoa(s.variants))
	case s.pipeline > 0:
		return append(args, "pipeline", strconv.Itoa(s.pipeline))
	default:
		return append(args, "same")
	}
}

// runLoad runs wrk, or h2load for HTTP/2.
func (t *trial) runLoad(ctx context.Context, duration time.Duration, seed int) (wrkResult, error) {
	ctx, cancel := context.WithTimeout(ctx, duration+2*wrkTimeout)
	defer cancel()
	if t.site.H2 {
		return t.runH2load(ctx, duration)
	}
	args := wrkArgs(t.scenario, "load.lua", t.site.url(t.scenario.path()), duration, seed)
	cmd := pinnedCommand(ctx, t.rig.loadCore, t.rig.wrk, args)
	cmd.Dir = t.rig.scriptDir() // where Lua looks for modules
	cmd.Env = append(cmd.Environ(), "OPENSSL_CONF="+t.rig.opensslPath())
	var output strings.Builder
	cmd.Stdout, cmd.Stderr = &output, &output
	if err := cmd.Start(); err != nil {
		return wrkResult{}, fmt.Errorf("wrk: %w", err)
	}
	// wrk takes only whole seconds, but reports as usual when it is interrupted.
	defer time.AfterFunc(duration, func() { _ = cmd.Process.Signal(os.Interrupt) }).Stop()
	if err := cmd.Wait(); err != nil {
		return wrkResult{}, fmt.Errorf("wrk: %w: %s", err, &output)
	}
	return parseWrk(output.String())
}

// parseWrk reads the line that scripts/load.lua prints.
func parseWrk(output string) (wrkResult, error) {
	const layout = "microseconds=%d requests=%d bytes=%d p50=%d p99=%d socket_errors=%d bad_statuses=%d\n"
	_, line, _ := strings.Cut(output, "\nresult: ")
	var r wrkResult
	if _, err := fmt.Sscanf(line, layout, &r.elapsed, &r.requests, &r.bytes, &r.p50, &r.p99, &r.socketErrors, &r.badStatuses); err != nil {
		return wrkResult{}, fmt.Errorf("no result in wrk's output (%w):\n%s", err, output)
	}
	r.elapsed *= time.Microsecond
	r.p50 *= time.Microsecond
	r.p99 *= time.Microsecond
	return r, nil
}

// check says why a run's figures cannot be trusted, given the size of a checked
// body on the wire and the number of requests that the origin saw.
func (r wrkResult) check(s scenario, bodySize, originRequests int) error {
	const maxHeadSize = 1 << 10
	started := r.requests + s.connections*max(s.depth(), s.streams)
	switch {
	case r.socketErrors > 0 || r.badStatuses > 0:
		return fmt.Errorf("the load saw %d socket errors and %d error statuses", r.socketErrors, r.badStatuses)
	case r.requests <= 0 || r.elapsed <= 0:
		return errors.New("the load completed no request")
	case s.ranged() && (r.bytes < r.requests*minRange || r.bytes > started*(maxRange+maxHeadSize)):
		return fmt.Errorf("responses average %d bytes, which does not fit the ranges", r.bytes/r.requests)
	case !s.ranged() && (r.bytes < r.requests*bodySize || r.bytes > started*(bodySize+maxHeadSize)):
		return fmt.Errorf("responses average %d bytes, which does not fit a body of %d", r.bytes/r.requests, bodySize)
	case s.allHits() && originRequests > 0:
		return fmt.Errorf("%d of %d supposed hits reached the origin", originRequests, r.requests)
	case !s.allHits() && !s.ranged() && originRequests < r.requests:
		return fmt.Errorf("only %d of %d requests reached the origin", originRequests, r.requests)
	}
	return nil
}
