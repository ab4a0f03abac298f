package cli

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"syscall"
	"time"

	"larder/internal/config"
	"larder/internal/live"
)

// start does what the options ask for with a configuration that is known to be good.
func (p Program) start(o options, cfg *config.Config, ready func(addresses []string)) int {
	if o.check {
		if err := live.Check(cfg); err != nil {
			return p.fail(err)
		}
		for _, warning := range cfg.Warnings(time.Now()) {
			fmt.Fprintln(p.Stderr, "warning:", warning)
		}
		fmt.Fprintln(p.Stdout, "The configuration is valid.")
		return exitOK
	}
	out, level := p.Stderr, cfg.Log.Level
	if o.debug {
		level = slog.LevelDebug
	}
	if cfg.Log.File != "" {
		file, err := os.OpenFile(cfg.Log.File, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o640)
		if err != nil {
			return p.fail(fmt.Errorf("cannot open the log: %w", err))
		}
		defer file.Close()
		out = file
	}
	log := slog.New(slog.NewTextHandler(out, &slog.HandlerOptions{Level: level}))
	for _, warning := range cfg.Warnings(time.Now()) {
		log.Warn(warning)
	}
	err := p.serveUntilStopped(cfg, log, ready)
	if err == nil {
		return exitOK
	}
	if cfg.Log.File != "" {
		log.Error("stopped", "error", err)
	}
	if errors.Is(err, syscall.EADDRINUSE) {
		remedy := "-listen"
		if o.usesFile() {
			remedy = "bind in [[listener]]"
		}
		err = fmt.Errorf("%w; stop the program that has it, or choose another with %s", err, remedy)
	}
	return p.fail(err)
}

// serveUntilStopped leaves the server running if a second signal comes, since
// the process then exits without it.
func (p Program) serveUntilStopped(cfg *config.Config, log *slog.Logger, ready func([]string)) error {
	ctx, drain := context.WithCancel(context.Background())
	defer drain()
	done := make(chan error, 1)
	go func() { done <- p.Serve(ctx, cfg, log, ready) }()
	for {
		select {
		case err := <-done:
			return err
		case signal := <-p.Stop:
			if ctx.Err() != nil {
				return errors.New("stopped by a second signal, before open requests had finished")
			}
			log.Info("stopping once open requests finish; a second signal stops at once", "signal", signal.String())
			drain()
		}
	}
}
