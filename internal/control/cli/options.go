package cli

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"path/filepath"
	"strings"

	"larder/internal/base/spell"
	"larder/internal/config"
	"larder/internal/config/load"
)

const defaultFile = "config.toml"

const usage = `Larder is an HTTP cache and load balancer.

Usage:
  larder -upstream URL [-listen ADDR] [-memory SIZE] [-dir DIR] [-host NAME]
  larder -demo [-listen ADDR] [-memory SIZE] [-dir DIR]
  larder [-f FILE]
  larder import FILE                 print a nuster, HAProxy, nedomi or nginx file as TOML
  larder locate [-f FILE] POOL KEY   print the memcached server that holds a key
  larder purge ... and larder stats talk to a running server; see larder purge -h

Options:
  -upstream URL  cache one site, such as http://127.0.0.1:3000, without a file
  -demo          cache a small built-in site, and print commands to try
  -f FILE        read the configuration from FILE (default ./config.toml), which
                 may also be a nuster, HAProxy, nedomi or nginx file
  -listen ADDR   where to listen (default 127.0.0.1:8080; :8080 is every interface)
  -memory SIZE   how much the cache may hold (default 256m)
  -dir DIR       also keep up to 1g in DIR, where it outlasts a restart
  -host NAME     the Host header to send upstream (default: the client's)
  -c             check the configuration and exit
  -q             with -c: print only mistakes
  -p FILE        with a file: write the process's id to FILE
  -d             log at the debug level
  -v             print the version and exit
  -h             print this text and exit
  -W, -Ws, -db   accepted as in HAProxy; Larder always stays in the foreground
  -S SOCKET      accepted as in HAProxy; no such socket is opened

SIGHUP reloads the file, SIGUSR1 reopens the logs, SIGUSR2 starts a new binary.
SIGTERM or SIGINT lets open requests finish; a second one exits at once.
`

// options is a parsed command line.
type options struct {
	load.Flags
	file, pidFile                     string
	quiet                             bool
	demo, check, debug, version, help bool
}

func (o *options) flagSet() *flag.FlagSet {
	set := flag.NewFlagSet("larder", flag.ContinueOnError)
	set.Func("upstream", "", setOnce(&o.Upstream))
	set.Func("listen", "", setOnce(&o.Listen))
	set.Func("memory", "", setOnce(&o.Memory))
	set.Func("dir", "", setOnce(&o.Dir))
	set.Func("host", "", setOnce(&o.Host))
	set.Func("f", "", setOnce(&o.file))
	set.Func("p", "", setOnce(&o.pidFile))
	set.BoolVar(&o.quiet, "q", false, "")
	set.BoolVar(&o.demo, "demo", false, "")
	set.BoolVar(&o.check, "c", false, "")
	set.BoolVar(&o.debug, "d", false, "")
	set.BoolVar(&o.version, "v", false, "")
	set.BoolVar(&o.version, "version", false, "")
	set.BoolVar(&o.help, "h", false, "")
	set.BoolVar(&o.help, "help", false, "")
	set.Bool("W", false, "")
	set.Bool("Ws", false, "")
	set.String("S", "", "")
	set.Bool("db", false, "")
	return set
}

// setOnce refuses a repeated option, where package flag would drop the first
// value silently, and an empty one, which is usually an unset shell variable.
func setOnce(target *string) func(string) error {
	return func(text string) error {
		switch {
		case text == "":
			return errors.New("it is empty")
		case *target != "":
			return errors.New("the option is given twice")
		}
		*target = text
		return nil
	}
}

func parseOptions(args []string) (options, error) {
	var o options
	set := o.flagSet()
	if err := parseFlags(set, args); err != nil {
		return o, err
	}
	if set.NArg() > 0 {
		return o, strayArgument(set.Arg(0))
	}
	if o.pidFile != "" {
		// The working directory may have changed by the time of a reload.
		var err error
		if o.pidFile, err = filepath.Abs(o.pidFile); err != nil {
			return o, err
		}
	}
	return o, o.conflict()
}

func parseFlags(set *flag.FlagSet, args []string) error {
	set.SetOutput(io.Discard)
	err := set.Parse(args)
	if err != nil {
		if name, unknown := strings.CutPrefix(err.Error(), "flag provided but not defined: "); unknown {
			return unknownOption(name, set)
		}
	}
	return err
}

func unknownOption(name string, set *flag.FlagSet) error {
	var known []string
	set.VisitAll(func(f *flag.Flag) { known = append(known, f.Name) })
	if nearest := spell.Nearest(name[1:], known); nearest != "" {
		return fmt.Errorf("unknown option %s; did you mean -%s?", name, nearest)
	}
	return fmt.Errorf("unknown option %s", name)
}

func strayArgument(arg string) error {
	return fmt.Errorf("unexpected argument %q; a file goes after -f, and a URL after -upstream", arg)
}

// conflict reports an option that would have no effect beside the others.
func (o *options) conflict() error {
	switch {
	case o.demo && o.Upstream != "", o.file != "" && !o.usesFile():
		return errors.New("choose one of -upstream, -demo and -f")
	case o.pidFile != "" && !o.usesFile():
		return errors.New("-p goes with a configuration file")
	case o.Host != "" && o.Upstream == "":
		return errors.New("-host goes with -upstream; in a file, set host in [upstream.NAME]")
	case o.Listen != "" && o.usesFile():
		return errors.New("-listen goes with -upstream or -demo; in a file, set bind in [[listener]]")
	case o.Memory != "" && o.usesFile():
		return errors.New("-memory goes with -upstream or -demo; in a file, set memory in [zone.default]")
	case o.Dir != "" && o.usesFile():
		return errors.New("-dir goes with -upstream or -demo; in a file, set dir in [zone.default]")
	}
	return nil
}

// load reads the configuration, with what the command line overrides.
func (o *options) load(path string) (*config.Config, error) {
	cfg, err := load.Load(path)
	if err == nil && o.pidFile != "" {
		cfg.Server.PIDFile = o.pidFile
	}
	return cfg, err
}

func (o *options) usesFile() bool {
	return !o.demo && o.Upstream == ""
}
