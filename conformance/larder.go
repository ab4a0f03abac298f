package main

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
)

// configFormat turns on the two settings that the RFC allows and the suite
// expects, and that are off by default because they are unsafe on a public site.
// With stale_if_error, it also shows that that key keeps to the RFC.
const configFormat = `[[listener]]
bind = "127.0.0.1:0"

[upstream.suite]
servers = [%q]

[[route]]
name = "suite"
upstream = "suite"

[[route.rule]]
name = "all"
ttl = "auto"
set_cookie = "store"
client_refresh = true
stale_if_error = "1h"
`

var larderListening = regexp.MustCompile(`msg=listening address=(\S+)`)

// startLarder starts binary in front of origin, and builds it first if it is empty.
func startLarder(ctx context.Context, work, binary, origin string) (*server, error) {
	if binary == "" {
		binary = filepath.Join(work, "larder")
		if output, err := exec.CommandContext(ctx, "go", "build", "-o", binary, "larder").CombinedOutput(); err != nil {
			return nil, fmt.Errorf("building larder: %w\n%s", err, output)
		}
	}
	config := filepath.Join(work, "config.toml")
	if err := os.WriteFile(config, fmt.Appendf(nil, configFormat, origin), 0o600); err != nil {
		return nil, err
	}
	return startServer("larder", exec.CommandContext(ctx, binary, "-f", config), larderListening)
}
