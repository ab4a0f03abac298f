package load

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"larder/internal/config"
)

// readCheck reads a table, or a switch that stands for an empty one. It needs the upstream's time-outs and host.
func readCheck(v value, upstream *config.Upstream) *config.Check {
	if on, isSwitch := v.asSwitch(); on {
		v.raw = map[string]any{}
	} else if isSwitch || !v.set {
		return nil
	}
	if _, isTable := v.raw.(map[string]any); !isTable {
		v.wrongType(`a table such as { path = "/health" }, or true for a TCP connect`)
		return nil
	}
	t := v.table()
	defer t.done()
	check := &config.Check{Interval: t.get("interval").positiveDuration(2*time.Second, "")}
	check.Timeout = t.get("timeout").positiveDuration(min(check.Interval, upstream.ConnectTimeout+upstream.Timeout), "")
	check.Fall = t.get("fall").integer(3, 1, 1000)
	check.Rise = t.get("rise").integer(2, 1, 1000)
	readCheckRequest(t, check, upstream.Host)
	return check
}

func readCheckRequest(t *table, check *config.Check, upstreamHost string) {
	path, host, status := t.get("path"), t.get("host"), t.get("status")
	if !path.set {
		refuseSet(`has no effect on a TCP connect; remove it, or add path = "/health"`, host, status)
		return
	}
	check.Path, _ = parsed(path, parseCheckPath)
	if check.Host, _ = parsed(host, withEnv(parseHostField)); !host.set {
		check.Host = upstreamHost
	}
	if !status.set {
		status.raw, status.set = []any{"2xx", "3xx"}, true
	}
	check.Status = readStatuses(status)
}

// parseCheckPath takes only what can go into a request line as it is (RFC 9112 3.2.1).
func parseCheckPath(text string) (string, error) {
	if !strings.HasPrefix(text, "/") || len(text) > maxHeaderText || !isVisible(text) || strings.Contains(text, "#") {
		return "", fmt.Errorf(`%q is not a path; write it as in "/health", with spaces, # and non-ASCII bytes percent-encoded`, text)
	}
	return text, nil
}

// readStatuses reads numbers, and classes such as "2xx".
func readStatuses(v value) []int {
	var passes [600]bool
	for _, item := range v.filledList() {
		class := slices.IndexFunc([]string{"2xx", "3xx", "4xx", "5xx"}, item.is)
		if class < 0 {
			passes[item.integer(200, 200, 599)] = true
			continue
		}
		for i := range 100 {
			passes[200+100*class+i] = true
		}
	}
	var statuses []int
	for status, ok := range passes {
		if ok {
			statuses = append(statuses, status)
		}
	}
	return statuses
}
