package main

import (
	"context"
	_ "embed"
	"fmt"
	"log"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"time"
)

const setupTimeout = 10 * time.Minute

//go:embed scripts/install.sh
var installScript string

// findProgram also looks in /usr/sbin, which Debian leaves off an ordinary user's PATH.
func findProgram(name string) (string, error) {
	path, err := exec.LookPath(name)
	if err != nil && !strings.Contains(name, "/") {
		if path, err := exec.LookPath("/usr/sbin/" + name); err == nil {
			return path, nil
		}
	}
	return path, err
}

// installMissing takes a map from program to Debian package.
func installMissing(ctx context.Context, packages map[string]string) error {
	var missing []string
	for program, name := range packages {
		if _, err := findProgram(program); err != nil {
			missing = append(missing, name)
		}
	}
	if len(missing) == 0 {
		return nil
	}
	list := strings.Join(missing, ", ")
	if _, err := exec.LookPath("apt-get"); err != nil {
		return fmt.Errorf("install %s with this system's package manager: there is no apt-get", list)
	}
	log.Printf("installing %s", list)
	argv := append([]string{"sh", "-c", installScript, "install.sh", "/usr/sbin/policy-rc.d"}, missing...)
	if os.Geteuid() != 0 {
		argv = append([]string{"sudo"}, argv...)
	}
	if err := runSetup(ctx, argv...); err != nil {
		return fmt.Errorf("installing %s: %w", list, err)
	}
	return nil
}

// buildProgram builds a Go package as a release is built: static, without cgo.
func buildProgram(ctx context.Context, source, output string) error {
	log.Printf("building %s", source)
	if err := runSetup(ctx, "env", "CGO_ENABLED=0", "go", "build", "-o", output, source); err != nil {
		return fmt.Errorf("building %s (the benchmark must run inside the repository): %w", source, err)
	}
	return nil
}

// runSetup keeps the command on the terminal, where sudo can ask for a password,
// and off standard output, which is the report's.
func runSetup(ctx context.Context, argv ...string) error {
	ctx, cancel := context.WithTimeout(ctx, setupTimeout)
	defer cancel()
	cmd := exec.CommandContext(ctx, argv[0], argv[1:]...)
	cmd.Stdout, cmd.Stderr = os.Stderr, os.Stderr
	cmd.Cancel = func() error {
		signalAll(familyOf(cmd.Process.Pid), syscall.SIGTERM)
		return nil
	}
	cmd.WaitDelay = stopGrace
	return cmd.Run()
}
