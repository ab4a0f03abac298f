package main

import (
	"context"
	"crypto/tls"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"
)

var h2loadTotals = regexp.MustCompile(
	`(?s)\nrequests: .* (\d+) succeeded, (\d+) failed, .*\nstatus codes: \d+ 2xx, (\d+) 3xx, (\d+) 4xx, (\d+) 5xx\ntraffic: \S+ \((\d+)\) total`)

// runH2load is runWrk for HTTP/2.
func (t *trial) runH2load(ctx context.Context, duration time.Duration) (wrkResult, error) {
	s := t.scenario
	args := []string{
		"--threads", "1", "--clients", strconv.Itoa(s.connections), "--max-concurrent-streams", strconv.Itoa(s.streams),
		"--duration", fmt.Sprint(duration.Milliseconds(), "ms"), "--tls13-ciphers", tls.CipherSuiteName(cipherSuite),
		t.site.url(s.path()),
	}
	output, err := pinnedCommand(ctx, t.rig.loadCore, "h2load", args).CombinedOutput()
	if err != nil {
		return wrkResult{}, fmt.Errorf("h2load: %w: %s", err, output)
	}
	return parseH2load(string(output), duration)
}

// parseH2load reads the totals of a run that lasted for elapsed. h2load gives no percentiles.
func parseH2load(output string, elapsed time.Duration) (wrkResult, error) {
	for _, line := range []string{"Cipher: " + tls.CipherSuiteName(cipherSuite), "Application protocol: h2"} {
		if !strings.Contains(output, line+"\n") {
			return wrkResult{}, fmt.Errorf("h2load's output lacks %q:\n%s", line, output)
		}
	}
	totals := h2loadTotals.FindStringSubmatch(output)
	if totals == nil {
		return wrkResult{}, fmt.Errorf("no totals in h2load's output:\n%s", output)
	}
	total := func(i int) int {
		n, _ := strconv.Atoi(totals[i]) // the pattern admits only digits
		return n
	}
	return wrkResult{
		elapsed: elapsed, requests: total(1), socketErrors: total(2), badStatuses: total(3) + total(4) + total(5), bytes: total(6),
	}, nil
}
