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
	memoryPattern   = regexp.MustCompile(`MemTotal:\s*(\d+ kB)`)
	buildPattern    = regexp.MustCompile(`(?i)larder (?:version )?(\S+)`)
	versionPattern  = regexp.MustCompile(`(\d+\.\d+[\w.+~-]*)`)
)

// describe returns the report's last section: what a reader needs to repeat the run.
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
	lines := []string{
		fmt.Sprintf("Medians. Rounds: %d, of %s for each server.", r.rounds, r.duration),
		fmt.Sprintf("The server has core %d; wrk and the origin have core %d.", r.serverCore, r.loadCore),
		fmt.Sprintf("Machine: %s (%s), %d cores, %s of memory, Linux %s.", procValue("cpuinfo", cpuModelPattern), runtime.GOARCH,
			runtime.NumCPU(), procValue("meminfo", memoryPattern), procValue("sys/kernel/osrelease", versionPattern)),
		"Versions: " + strings.Join(versions, ", ") + ".",
	}
	for _, s := range r.scenarios {
		if s.keys > 0 && s.study == nil {
			lines = append(lines, fmt.Sprintf("Keys in %s: %d.", s, s.keys))
		}
		if s.ranged() {
			lines = append(lines, fmt.Sprintf("In %s: %d titles of %d MiB, a cache of %d MiB on disk, rounds of %s.",
				s, s.titles, titleMiB, s.diskMiB, s.roundLength(r.duration)))
		}
	}
	return "## Setting\n\n- " + strings.Join(lines, "\n- ") + "\n"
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
