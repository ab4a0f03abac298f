package main

import (
	"context"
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
	stopGrace    = 20 * time.Second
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

// A process is a running server or profiler.
type process struct {
	pid     int
	logPath string
	started time.Time
	exited  chan struct{}
}

// startServer returns once the server accepts connections. The caller must stop it.
func startServer(ctx context.Context, core int, srv server, at site) (*process, error) {
	if srv.config != "" {
		for _, name := range append([]string{srv.config}, srv.extras...) {
			if err := at.writeConfig(name); err != nil {
				return nil, err
			}
		}
	}
	p, err := startProcess(ctx, core, srv.program, srv.args(at), at.Env, filepath.Join(at.Dir, "log"))
	if err != nil {
		return nil, err
	}
	err = p.await(ctx, "listen", func(ctx context.Context) bool {
		conn, err := new(net.Dialer).DialContext(ctx, "tcp", at.Address)
		return err == nil && conn.Close() == nil
	})
	if err == nil && systemPaces() {
		if err = stopPacing(p.pid); err != nil {
			err = fmt.Errorf("replacing BBR: %w; set net.ipv4.tcp_congestion_control to cubic", err)
		}
	}
	if err != nil {
		p.stop()
		return nil, p.withLog(err)
	}
	return p, nil
}

func startProcess(ctx context.Context, core int, program string, args, env []string, logPath string) (*process, error) {
	p := &process{logPath: logPath, started: time.Now(), exited: make(chan struct{})}
	output, err := os.Create(p.logPath)
	if err != nil {
		return nil, err
	}
	defer func() { _ = output.Close() }()

	// Cancelling would kill the parent alone and orphan its workers.
	cmd := pinnedCommand(context.WithoutCancel(ctx), core, program, args)
	cmd.Stdout, cmd.Stderr, cmd.Env = output, output, append(os.Environ(), env...)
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
	return p, nil
}

// await polls until the process has done what the verb says.
func (p *process) await(ctx context.Context, verb string, done func(context.Context) bool) error {
	ctx, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()
	for {
		if done(ctx) {
			return nil
		}
		select {
		case <-p.exited:
			return fmt.Errorf("the process ended before it could %s", verb)
		case <-ctx.Done():
			return fmt.Errorf("waiting for the process to %s: %w", verb, ctx.Err())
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
	return fmt.Errorf("%w\nits log ends:\n%s", err, output[max(0, len(output)-logTailSize):])
}

func freeAddress(ctx context.Context) (string, error) {
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", "127.0.0.1:0")
	if err != nil {
		return "", err
	}
	return listener.Addr().String(), listener.Close()
}
