package cli

import (
	"cmp"
	"errors"
	"flag"
	"fmt"
	"strings"

	"larder/internal/config"
	"larder/internal/config/load"
	"larder/internal/origin/memcached"
)

const locateUsage = `Usage:
  larder locate [-f FILE] POOL KEY

Prints the server of [memcached.POOL] that holds KEY, as the file spells it.
KEY is written as a memcached client is given it: without the namespace, and
with any escapes already in it, as in '/a%20b.html'. No server is contacted.

Options:
  -f FILE   read the configuration from FILE (default ./config.toml)
`

func (p Program) runLocate(args []string) int {
	var file string
	set := flag.NewFlagSet("larder locate", flag.ContinueOnError)
	set.Func("f", "", setOnce(&file))
	switch err := parseFlags(set, args); {
	case errors.Is(err, flag.ErrHelp):
		fmt.Fprint(p.Stdout, locateUsage)
		return exitOK
	case err != nil:
		return p.misuse(err)
	case set.NArg() != 2:
		return p.misuse(errors.New("locate takes a pool and a key, after any -f FILE"))
	}
	server, err := locate(cmp.Or(file, defaultFile), set.Arg(0), set.Arg(1))
	if err != nil {
		return p.fail(err)
	}
	fmt.Fprintln(p.Stdout, server.Address)
	if server.Down {
		fmt.Fprintln(p.Stderr, "larder: that server is marked down, so the key is a miss")
	}
	return exitOK
}

func locate(path, pool, key string) (config.MemcachedServer, error) {
	cfg, err := load.Load(path)
	if err != nil {
		return config.MemcachedServer{}, fmt.Errorf("cannot read the configuration: %w", err)
	}
	var names []string
	for _, candidate := range cfg.Memcached {
		if candidate.Name == pool {
			return memcached.Locate(candidate, key)
		}
		names = append(names, candidate.Name)
	}
	return config.MemcachedServer{}, fmt.Errorf("%s has no memcached pool %q; it has %s", path, pool, cmp.Or(strings.Join(names, ", "), "none"))
}
