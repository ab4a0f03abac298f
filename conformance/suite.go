package main

import (
	"context"
	_ "embed"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
)

const (
	suiteName    = "http-cache-tests"
	suiteVersion = "0.4.5"
)

//go:embed driver.mjs
var driverScript []byte

// suite is an installed copy of the tests.
type suite struct {
	// dir holds the package; work holds the driver and what it writes.
	dir, work string
}

// installSuite finds the package in the user's cache directory, or puts it there.
func installSuite(ctx context.Context, work string) (*suite, error) {
	cache, err := os.UserCacheDir()
	if err != nil {
		return nil, err
	}
	prefix := filepath.Join(cache, "larder", suiteName+"-"+suiteVersion)
	// The marker is written last, so that an interrupted install is repeated.
	marker := filepath.Join(prefix, "installed")
	if _, err := os.Stat(marker); err != nil {
		npm := exec.CommandContext(ctx, "npm", "install", "--prefix", prefix,
			"--ignore-scripts", "--no-audit", "--no-fund", suiteName+"@"+suiteVersion)
		if output, err := npm.CombinedOutput(); err != nil {
			return nil, fmt.Errorf("installing %s, which needs Node.js and npm: %w\n%s", suiteName, err, output)
		}
		if err := os.WriteFile(marker, nil, 0o600); err != nil {
			return nil, err
		}
	}
	s := &suite{dir: filepath.Join(prefix, "node_modules", suiteName), work: work}
	return s, os.WriteFile(filepath.Join(work, "driver.mjs"), driverScript, 0o600)
}

func (s *suite) driver(ctx context.Context, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, "node", append([]string{"--no-warnings", "driver.mjs", s.dir}, args...)...)
	cmd.Dir = s.work
	return cmd
}

var originListening = regexp.MustCompile(`^Listening on http://(\S+)/`)

func (s *suite) startOrigin(ctx context.Context) (*server, error) {
	return startServer("the suite's server", s.driver(ctx, "serve"), originListening)
}

// run sends the tests, or only one of them, through the proxy at address.
func (s *suite) run(ctx context.Context, address, only string) ([]result, error) {
	file := filepath.Join(s.work, "results.json")
	cmd := s.driver(ctx, "run", "http://"+address, file, only)
	cmd.Stdout, cmd.Stderr = os.Stdout, os.Stderr
	if err := cmd.Run(); err != nil {
		return nil, fmt.Errorf("running the tests: %w", err)
	}
	data, err := os.ReadFile(file)
	if err != nil {
		return nil, err
	}
	var results []result
	if err := json.Unmarshal(data, &results); err != nil {
		return nil, fmt.Errorf("reading the results: %w", err)
	}
	if len(results) == 0 {
		return nil, fmt.Errorf("the suite has no test for proxies with the id %q", only)
	}
	return results, nil
}
