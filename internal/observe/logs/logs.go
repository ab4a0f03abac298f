// Package logs owns the files that the server logs to, which can be reopened and changed while it runs.
//
// Whoever logs only copies a line into a bounded buffer, and a goroutine for each destination does the
// writing. So a destination that stalls costs lines, which are counted, and never holds anything up.
package logs

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/signal"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"larder/internal/config"
)

const (
	mainBuffer   = 512 << 10
	accessBuffer = 2 << 20 // for each feed
	accessDelay  = 100 * time.Millisecond
)

// Options are what the command line says about logging.
type Options struct {
	Stdout, Stderr io.Writer
	Debug          bool // whatever the configuration's level is
}

// Wants is what the logs want to be told of each request.
type Wants uint32

// The bits of Wants.
const (
	Access      Wants = 1 << iota // a line in the access log
	Explanation                   // one in the main log, at debug level
)

// Logs is the server's main log, and its access log.
type Logs struct {
	*slog.Logger
	options Options
	level   slog.LevelVar
	wants   atomic.Uint32

	mu           sync.Mutex // makes Apply, Reopen and Close take turns
	main, access stream
}

// catchSIGPIPE turns a write to a closed standard stream into an error. Ignoring the signal would
// do that too, but would be inherited by child processes.
var catchSIGPIPE = sync.OnceFunc(func() { signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE) })

// Open starts the logs that cfg describes.
func Open(cfg config.Log, o Options) (*Logs, error) {
	catchSIGPIPE()
	l := &Logs{
		options: o,
		main:    stream{standard: o.Stderr, bufferSize: mainBuffer},
		access:  stream{standard: o.Stdout, bufferSize: accessBuffer, delay: accessDelay},
	}
	l.Logger = slog.New(slog.NewTextHandler(&Feed{stream: &l.main}, &slog.HandlerOptions{Level: &l.level}))
	l.main.drops.warn, l.access.drops.warn = l.warnOf("this log has dropped lines"), l.warnOf("the access log has dropped lines")
	return l, l.Apply(cfg)
}

func (l *Logs) warnOf(message string) func(int64, error) {
	return func(lines int64, cause error) { l.Warn(message, "lines", lines, "error", cause) }
}

// Discard returns logs that keep nothing.
func Discard() *Logs {
	l, _ := Open(config.Log{Level: slog.LevelError}, Options{Stdout: io.Discard, Stderr: io.Discard}) // no file, so no error
	return l
}

// Apply changes to other settings. If it fails, nothing has changed.
func (l *Logs) Apply(cfg config.Log) (err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	var main, access *destination
	mainPath := cmp.Or(cfg.File, standardPath)
	if mainPath != l.main.path {
		if main, err = l.main.prepare(mainPath); err != nil {
			return fmt.Errorf("cannot open the log: %w", err)
		}
	}
	if cfg.Access != l.access.path {
		if access, err = l.access.prepare(cfg.Access); err != nil {
			if main != nil {
				main.close()
			}
			return fmt.Errorf("cannot open the access log: %w", err)
		}
	}
	if l.options.Debug {
		cfg.Level = slog.LevelDebug
	}
	l.level.Set(cfg.Level)
	l.main.switchTo(mainPath, main, false)
	l.access.switchTo(cfg.Access, access, cfg.JSON)
	l.wants.Store(uint32(wantsOf(cfg)))
	return nil
}

func wantsOf(cfg config.Log) (wants Wants) {
	if cfg.Access != "" {
		wants = Access
	}
	if cfg.Level <= slog.LevelDebug {
		wants |= Explanation
	}
	return wants
}

// Wants is 0 while requests are not logged.
func (l *Logs) Wants() Wants { return Wants(l.wants.Load()) }

// AccessFeed returns a feed of the access log, good through every change of its settings.
func (l *Logs) AccessFeed() Feed { return Feed{stream: &l.access} }

// Dropped returns how many lines each log has lost since the start.
func (l *Logs) Dropped() (main, access int64) {
	return l.main.drops.total.Load(), l.access.drops.total.Load()
}

// Reopen lets go of files that have been renamed. One that cannot be opened again stays in use.
func (l *Logs) Reopen() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	return errors.Join(l.main.reopen(), l.access.reopen())
}

// Close writes the lines that wait, and closes the files. It gives up on a destination that has stalled.
func (l *Logs) Close() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.access.close() {
		l.Warn("the access log's last lines are lost", "error", errBehind)
	}
	l.access.drops.report(errors.New("they could not be written before the exit"))
	if !l.main.close() {
		return fmt.Errorf("the log's last lines are lost: %w", errBehind)
	}
	return nil
}
