// Package logs owns the files that the server logs to, which can be reopened and changed while it runs.
package logs

import (
	"fmt"
	"io"
	"log/slog"

	"larder/internal/config"
)

// Options are what the command line says about logging.
type Options struct {
	Stdout, Stderr io.Writer
	Debug          bool // whatever the configuration's level is
}

// Logs is the server's log. Apply, Reopen and Close must not overlap one another.
type Logs struct {
	*slog.Logger
	options Options
	level   slog.LevelVar
	main    file
}

// Open starts the logs that cfg describes.
func Open(cfg config.Log, o Options) (*Logs, error) {
	l := &Logs{options: o, main: file{fallback: o.Stderr}}
	l.Logger = slog.New(slog.NewTextHandler(&l.main, &slog.HandlerOptions{Level: &l.level}))
	return l, l.Apply(cfg)
}

// Discard returns logs that keep nothing.
func Discard() *Logs {
	l, _ := Open(config.Log{Level: slog.LevelError}, Options{Stdout: io.Discard, Stderr: io.Discard}) // no file, so no error
	return l
}

// Apply changes to other settings. If it fails, nothing has changed.
func (l *Logs) Apply(cfg config.Log) error {
	if cfg.File != l.main.path {
		if err := l.main.open(cfg.File); err != nil {
			return fmt.Errorf("cannot open the log: %w", err)
		}
	}
	if l.options.Debug {
		cfg.Level = slog.LevelDebug
	}
	l.level.Set(cfg.Level)
	return nil
}

// Reopen lets go of files that have been renamed. One that cannot be opened again stays in use.
func (l *Logs) Reopen() error { return l.main.open(l.main.path) }

// Close closes the files.
func (l *Logs) Close() error { return l.main.open("") }
