package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"syscall"
	"time"
)

const (
	startTimeout = 30 * time.Second
	stopGrace    = 3 * time.Second
	pollInterval = 20 * time.Millisecond
	logTailSize  = 2000
)

// pinnedCommand confines a program and all its threads to one core. It has its own
// process group, so that the runner alone decides when it ends, and the kernel
// ends it if the runner is killed.
func pinnedCommand(ctx context.Context, core int, program string, args []string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, "taskset", append([]string{"-c", strconv.Itoa(core), program}, args...)...)
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGTERM}
	return cmd
}

// A process is a running server.
type process struct {
	pid     int
	logPath string
	exited  chan struct{}
}

// startServer returns once the server accepts connections. The caller must stop it.
func startServer(ctx context.Context, core int, srv server, at site) (*process, error) {
	if err := at.writeConfig(); err != nil {
		return nil, err
	}
	p := &process{logPath: filepath.Join(at.Dir, "log"), exited: make(chan struct{})}
	output, err := os.Create(p.logPath)
	if err != nil {
		return nil, err
	}
	defer func() { _ = output.Close() }()

	// Cancelling would kill the parent alone and orphan its workers.
	cmd := pinnedCommand(context.WithoutCancel(ctx), core, srv.program, srv.args(at))
	cmd.Stdout, cmd.Stderr = output, output
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	p.pid = cmd.Process.Pid
	go func() {
		_ = cmd.Wait()
		// The workers of a parent that crashed are still in its group.
		_ = syscall.Kill(-p.pid, syscall.SIGKILL)
		close(p.exited)
	}()
	if err := p.awaitListening(ctx, at.Address); err != nil {
		p.stop()
		return nil, p.withLog(err)
	}
	return p, nil
}

func (p *process) awaitListening(ctx context.Context, address string) error {
	ctx, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()
	for {
		if conn, err := new(net.Dialer).DialContext(ctx, "tcp", address); err == nil {
			return conn.Close()
		}
		select {
		case <-p.exited:
			return errors.New("the server ended before it listened")
		case <-ctx.Done():
			return fmt.Errorf("waiting for the server to listen: %w", ctx.Err())
		case <-time.After(pollInterval):
		}
	}
}

// stop ends the server with its workers, by force if it lingers.
func (p *process) stop() {
	select {
	case <-p.exited:
		return // its id may be another process's by now
	default:
	}
	_ = syscall.Kill(p.pid, syscall.SIGTERM)
	select {
	case <-p.exited:
	case <-time.After(stopGrace):
		signalAll(familyOf(p.pid), syscall.SIGKILL)
		<-p.exited
	}
}

func signalAll(family []procStat, signal syscall.Signal) {
	for _, stat := range family {
		_ = syscall.Kill(stat.pid, signal)
	}
}

// withLog adds the end of the server's output to an error.
func (p *process) withLog(err error) error {
	output, _ := os.ReadFile(p.logPath)
	if len(output) == 0 {
		return err
	}
	return fmt.Errorf("%w\nthe server's log ends:\n%s", err, output[max(0, len(output)-logTailSize):])
}

func freeAddress(ctx context.Context) (string, error) {
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", "127.0.0.1:0")
	if err != nil {
		return "", err
	}
	return listener.Addr().String(), listener.Close()
}
