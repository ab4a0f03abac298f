package main

import (
	"context"
	"fmt"
	"io/fs"
	"os/exec"
	"regexp"
	"runtime"
	"strings"
)

var (
	cpuModelPattern = regexp.MustCompile(`(?m)^model name\s*: (.+)`)
	buildPattern    = regexp.MustCompile(`(?i)larder (?:version )?(\S+)`)
	versionPattern  = regexp.MustCompile(`(\d+\.\d+[\w.+~-]*)`)
)

// describe returns the summary's first lines: what a reader needs to repeat the run.
func (r *rig) describe(ctx context.Context) string {
	versions := []string{"wrk " + versionOf(ctx, r.wrk, "-v", versionPattern), runtime.Version()}
	if r.needsH2load() {
		versions = append(versions, "h2load "+versionOf(ctx, "h2load", "--version", versionPattern))
	}
	for _, srv := range r.servers {
		switch srv.role {
		case subject:
			versions = append(versions, srv.name+" "+versionOf(ctx, srv.program, srv.version, buildPattern))
		case peer:
			versions = append(versions, srv.name+" "+versionOf(ctx, srv.program, srv.version, versionPattern))
		}
	}
	uring := "without"
	if uringAllowed() {
		uring = "with"
	}
	return fmt.Sprintf("%s, %d cores, Linux %s %s io_uring; %d rounds of %s, `-keys %d -disk %d`.\n%s.\n", procValue("cpuinfo", cpuModelPattern),
		runtime.NumCPU(), procValue("sys/kernel/osrelease", versionPattern), uring,
		r.rounds, r.duration, r.keys, r.diskMiB, strings.Join(versions, ", "))
}

func versionOf(ctx context.Context, program, flag string, pattern *regexp.Regexp) string {
	ctx, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()
	output, _ := exec.CommandContext(ctx, program, flag).CombinedOutput() // wrk -v exits with 1
	return firstMatch(output, pattern)
}

func procValue(name string, pattern *regexp.Regexp) string {
	text, _ := fs.ReadFile(procFS, name) // an unreadable file gives "unknown"
	return firstMatch(text, pattern)
}

func firstMatch(text []byte, pattern *regexp.Regexp) string {
	if match := pattern.FindSubmatch(text); match != nil {
		return string(match[1])
	}
	return "unknown"
}
