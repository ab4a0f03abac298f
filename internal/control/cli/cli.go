// Package cli turns a command line into a running server and an exit status.
package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"runtime"
	"runtime/debug"

	"larder/internal/config"
	"larder/internal/config/load"
	"larder/internal/control/demo"
	"larder/internal/control/server"
	"larder/internal/rules/policy"
)

const (
	exitOK      = 0
	exitFailure = 1
	exitUsage   = 2
)

// Program is what the command needs from the process around it.
type Program struct {
	Version        string // empty: taken from the build information
	Stdout, Stderr io.Writer
	Stop           <-chan os.Signal // the first signal drains, and the second gives up
	Signals        <-chan os.Signal // those that the running server obeys
	// Serve runs the server until ctx ends and it has drained.
	Serve func(context.Context, server.Options) error
}

// Run carries out the arguments that follow the program's name, and returns the exit status.
func (p Program) Run(args []string) int {
	if len(args) > 0 && args[0] == "purge" {
		return p.runPurge(args[1:])
	}
	if len(args) > 0 && args[0] == "stats" {
		return p.runStats(args[1:])
	}
	if len(args) > 0 && args[0] == "locate" {
		return p.runLocate(args[1:])
	}
	if len(args) > 0 && args[0] == "import" {
		return p.runImport(args[1:])
	}
	o, err := parseOptions(args)
	switch {
	case err != nil:
		return p.misuse(err)
	case o.help:
		fmt.Fprint(p.Stdout, usage)
		return exitOK
	case o.version:
		fmt.Fprintf(p.Stdout, "larder %s (%s, %s/%s)\n", p.version(), runtime.Version(), runtime.GOOS, runtime.GOARCH)
		return exitOK
	case o.demo:
		return p.runDemo(o)
	case o.usesFile():
		return p.runFile(o)
	}
	cfg, err := load.FromFlags(o.Flags)
	if err != nil {
		return p.misuse(err)
	}
	return p.start(o, server.Options{Config: cfg})
}

func (p Program) runFile(o options) int {
	path := cmp.Or(o.file, defaultFile)
	cfg, err := o.load(path)
	var mistakes load.Errors
	switch {
	case errors.As(err, &mistakes):
		fmt.Fprintln(p.Stderr, mistakes)
		return exitFailure
	case errors.Is(err, fs.ErrNotExist) && o.file == "":
		return p.fail(errors.New(`there is no config.toml in this directory. Try one of these:
  larder -demo                             see the cache at work
  larder -upstream http://127.0.0.1:3000   cache a site, without a file
  larder -f FILE                           read another file`))
	case err != nil:
		return p.fail(fmt.Errorf("cannot read the configuration: %w", err))
	}
	return p.start(o, server.Options{Config: cfg, Load: func() (*config.Config, error) { return o.load(path) }})
}

func (p Program) runDemo(o options) int {
	origin, err := demo.Start()
	if err != nil {
		return p.fail(err)
	}
	defer origin.Close()
	o.Upstream = origin.Addr()
	cfg, err := load.FromFlags(o.Flags)
	if err != nil {
		return p.misuse(err)
	}
	cfg.Routes[0].Compress = []policy.Coding{policy.Zstd, policy.Gzip}
	return p.start(o, server.Options{Config: cfg, Ready: func(addresses []string) { fmt.Fprint(p.Stdout, demo.Tour(addresses[0])) }})
}

func (p Program) version() string {
	if p.Version != "" {
		return p.Version
	}
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" {
		return info.Main.Version
	}
	return "(devel)"
}

func (p Program) fail(err error) int {
	fmt.Fprintf(p.Stderr, "larder: %v\n", err)
	return exitFailure
}

func (p Program) misuse(err error) int {
	fmt.Fprintf(p.Stderr, "larder: %v\nRun larder -h for the options.\n", err)
	return exitUsage
}
