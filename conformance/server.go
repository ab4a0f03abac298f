package main

import (
	"bufio"
	"fmt"
	"io"
	"net/netip"
	"os"
	"os/exec"
	"regexp"
	"syscall"
	"time"
)

const startLimit = 30 * time.Second

// server is a child process that listens on loopback.
type server struct {
	cmd     *exec.Cmd
	address string
}

// startServer starts cmd and waits for the line of output in which listening
// finds its address. All other output goes to standard error.
func startServer(name string, cmd *exec.Cmd, listening *regexp.Regexp) (*server, error) {
	output, err := cmd.StdoutPipe()
	if err != nil {
		return nil, err
	}
	cmd.Stderr = cmd.Stdout
	// The child ends with the runner even if the runner is killed.
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	if err := cmd.Start(); err != nil {
		return nil, fmt.Errorf("starting %s: %w", name, err)
	}
	found := make(chan string, 1)
	go relay(output, listening, found)

	s := &server{cmd: cmd}
	select {
	case s.address = <-found:
	case <-time.After(startLimit):
	}
	if address, err := netip.ParseAddrPort(s.address); err != nil || !address.Addr().IsLoopback() {
		s.stop()
		return nil, fmt.Errorf("%s is not listening on loopback (address %q)", name, s.address)
	}
	return s, nil
}

// relay sends the first address in output to found, and closes found at the end of output.
func relay(output io.Reader, listening *regexp.Regexp, found chan<- string) {
	defer close(found)
	seen := false
	for lines := bufio.NewScanner(output); lines.Scan(); {
		if match := listening.FindStringSubmatch(lines.Text()); match != nil && !seen {
			seen = true
			found <- match[1]
		} else {
			fmt.Fprintln(os.Stderr, lines.Text())
		}
	}
}

// stop ignores errors: the process may have ended already, and Wait reports the kill.
func (s *server) stop() {
	_ = s.cmd.Process.Kill()
	_ = s.cmd.Wait()
}
