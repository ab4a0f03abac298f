package e2e

import (
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"
)

// inCgroup returns a command that sees itself in a cgroup with this limit, through a /proc of its own.
func inCgroup(t *testing.T, limit string, lines []string, flags ...string) *exec.Cmd {
	t.Helper()
	const script = `mount -t tmpfs tmpfs /proc && mkdir /proc/self && echo 0::/ >/proc/self/cgroup &&
		echo "1 1 0:1 / $0 rw - cgroup2 cgroup2 rw" >/proc/self/mountinfo && exec "$@"`
	dir, unshare := t.TempDir(), []string{"--mount"}
	if os.Geteuid() != 0 {
		unshare = append(unshare, "--map-root-user")
	}
	if output, err := exec.Command(needProgram(t, "unshare"), append(unshare, "true")...).CombinedOutput(); err != nil {
		unavailable(t, "cannot make a mount namespace: "+string(output))
	}
	writeFile(t, dir, "memory.max", limit+"\n")
	file := writeFile(t, dir, "config.toml", completed(append([]string{site("127.0.0.1:1")}, lines...)))
	unshare = append(unshare, "/bin/sh", "-c", script, dir, larderPath, "-f", file)
	return exec.Command(needProgram(t, "unshare"), append(unshare, flags...)...)
}

func TestZonesThatCannotFitTheMemoryLimitAreWarnedOf(t *testing.T) {
	t.Parallel()
	const warning = "the zones take 500m when they are full, and Larder needs 48m more, which does not fit in the cgroup's memory limit of 512m"
	two := []string{defaultZone(400 * mib), "[zone.more]\nmemory = '100m'"}
	for _, c := range []struct {
		limit, want string
		lines       []string
	}{
		{fmt.Sprint(512 * mib), warning, two},
		{fmt.Sprint(548 * mib), "", two},
		{"max", "", two},
		{fmt.Sprint(256 * mib), "the zones take 256m", nil},
		{fmt.Sprint(400 * mib), "the zones take 380m", []string{"[zone.default]\nmemory = '95%'"}},
		{"max", "the machine's memory", []string{"[zone.default]\nmemory = '100%'"}},
	} {
		output, err := inCgroup(t, c.limit, c.lines, "-c").CombinedOutput()
		if err != nil || !strings.Contains(string(output), c.want) || c.want == "" && strings.Contains(string(output), "does not fit") {
			t.Errorf("%q with a limit of %s: -c prints %q (%v), want %q", c.lines, c.limit, output, err, c.want)
		}
	}
	launch(t, inCgroup(t, fmt.Sprint(512*mib), two), 1).awaitLog(warning)
}

func TestAZoneMayTakeAPercentageOfTheMemoryLimit(t *testing.T) {
	t.Parallel()
	p := launch(t, inCgroup(t, fmt.Sprint(200*mib), []string{managerOn, "[zone.default]\nmemory = '12.5%'"}), 1)
	same := start(t, managerOn, site("127.0.0.1:1"), defaultZone(25*mib))
	const metric = `larder_zone_capacity_bytes{tier="memory",zone="default"}`
	if got, want := p.scrape()[metric], same.scrape()[metric]; got != want || want == 0 {
		t.Errorf("%s is %v, want %v", metric, got, want)
	}
	for value, want := range map[string]string{
		"0%": "above 0", "101%": "at most 100", "half%": "as in", "NaN%": "as in", "0.1%": "0.1% of the cgroup's memory limit of 200m is less than 1m",
	} {
		output, err := inCgroup(t, fmt.Sprint(200*mib), []string{fmt.Sprintf("[zone.default]\nmemory = %q", value)}, "-c").CombinedOutput()
		if err == nil || !strings.Contains(string(output), want) {
			t.Errorf("memory = %q: -c prints %q (%v), want an error with %q", value, output, err, want)
		}
	}
}
