package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"larder/internal/config"
	"larder/internal/control/daemon"
	"larder/internal/control/live"
	"larder/internal/control/server"
	"larder/internal/observe/logs"
)

// start does what the options ask for with a configuration that is known to be good.
func (p Program) start(o options, run server.Options) int {
	if err := anchor(o, &run); err != nil {
		return p.fail(err)
	}
	cfg := run.Config
	if o.check {
		warnings, err := live.Check(cfg)
		if err := errors.Join(err, daemon.Check(cfg)); err != nil {
			return p.fail(err)
		}
		if o.quiet {
			return exitOK
		}
		for _, warning := range append(warnings, cfg.Warnings(time.Now())...) {
			fmt.Fprintln(p.Stderr, "warning:", warning)
		}
		fmt.Fprintln(p.Stdout, "The configuration is valid.")
		return exitOK
	}
	log, err := logs.Open(cfg.Log, logs.Options{Stdout: p.Stdout, Stderr: p.Stderr, Debug: o.debug})
	if err != nil {
		return p.fail(err)
	}
	defer log.Close()
	for _, warning := range cfg.Warnings(time.Now()) {
		log.Warn(warning)
	}
	run.Logs, run.Signals, run.Version = log, p.Signals, p.version()
	if err = p.serveUntilStopped(run); err == nil {
		return exitOK
	}
	if cfg.Log.File != "" {
		log.Error("stopped", "error", err)
	}
	log.Close() // so that its lines come before the last word
	if errors.Is(err, syscall.EADDRINUSE) {
		remedy := "-listen"
		if o.usesFile() {
			remedy = "bind in [[listener]]"
		}
		err = fmt.Errorf("%w; stop the program that has it, or choose another with %s", err, remedy)
	}
	return p.fail(err)
}

// anchor reads the file by its full path if the process is to leave its directory. The paths in it are then full too.
func anchor(o options, run *server.Options) error {
	path := cmp.Or(o.file, defaultFile)
	if settings := run.Config.Server; settings.WorkDir == "" && settings.Chroot == "" || filepath.IsAbs(path) {
		return nil
	}
	path, err := filepath.Abs(path)
	if err != nil {
		return err
	}
	run.Load = func() (*config.Config, error) { return o.load(path) }
	run.Config, err = run.Load()
	return err
}

// echoTime is how soon the same signal is no second one: timeout(1), for one, sends it to its child and then to the group.
const echoTime = 100 * time.Millisecond

// serveUntilStopped leaves the server running if a second signal comes, since
// the process then exits without it.
func (p Program) serveUntilStopped(run server.Options) error {
	ctx, drain := context.WithCancel(context.Background())
	defer drain()
	done := make(chan error, 1)
	go func() { done <- p.Serve(ctx, run) }()
	var first os.Signal
	var since time.Time
	for {
		select {
		case err := <-done:
			return err
		case signal := <-p.Stop:
			if signal == first && time.Since(since) < echoTime {
				continue
			} else if first != nil {
				return errors.New("stopped by a second signal, before open requests had finished")
			}
			first, since = signal, time.Now()
			run.Logs.Info("stopping once open requests finish; a second signal stops at once", "signal", signal.String())
			drain()
		}
	}
}
