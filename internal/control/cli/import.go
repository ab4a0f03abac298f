package cli

import (
	"errors"
	"flag"
	"fmt"

	"larder/internal/config/load"
)

const importUsage = `Usage:
  larder import FILE > config.toml

Prints a nuster or HAProxy file, nedomi's JSON, or an nginx file with
memcached_hash as Larder's TOML. Notices go to standard error, and into the
comments. larder -f FILE runs such a file as it is.
`

func (p Program) runImport(args []string) int {
	set := flag.NewFlagSet("larder import", flag.ContinueOnError)
	switch err := parseFlags(set, args); {
	case errors.Is(err, flag.ErrHelp):
		fmt.Fprint(p.Stdout, importUsage)
		return exitOK
	case err != nil:
		return p.misuse(err)
	case set.NArg() != 1:
		return p.misuse(errors.New("import takes one file"))
	}
	text, notices, err := load.Import(set.Arg(0))
	if mistakes, ok := errors.AsType[load.Errors](err); ok {
		fmt.Fprintln(p.Stderr, mistakes)
		return exitFailure
	} else if err != nil {
		return p.fail(fmt.Errorf("cannot read the configuration: %w", err))
	}
	for _, notice := range notices {
		fmt.Fprintln(p.Stderr, "notice:", notice)
	}
	if _, err := fmt.Fprint(p.Stdout, text); err != nil {
		return p.fail(fmt.Errorf("cannot write the configuration: %w", err))
	}
	return exitOK
}
