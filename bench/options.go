package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strings"
	"time"
)

const (
	maxRounds   = 100
	maxDuration = 5 * time.Minute // of all a server's rounds: a scenario must end within the hour that objects stay fresh
	maxKeys     = 10_000_000
	minDiskMiB  = 2 * titleMiB
	maxDiskMiB  = 64 << 10
)

type options struct {
	scenarios []scenario
	servers   []server
	rounds    int
	keys      int
	diskMiB   int
	duration  time.Duration
	profile   string   // where perf writes; empty for no profile
	chart     string   // where the chart goes; empty for none
	traces    []string // files that hit-ratio plays in place of its seeded traces
}

func parseOptions(args []string, usage io.Writer) (*options, error) {
	var opts options
	flags := flag.NewFlagSet("bench", flag.ContinueOnError)
	flags.SetOutput(usage)
	scenarioList := flags.String("scenario", strings.Join(namesOf(scenarios), ","), "the scenarios to run, as `NAME,...`")
	serverList := flags.String("servers", strings.Join(namesOf(servers), ","), "the servers to measure, as `NAME,...`")
	binaries := flags.String("larder", "", "prebuilt binaries to measure in place of the work tree, as `PATH,...`")
	flags.IntVar(&opts.keys, "keys", 1_000_000,
		"the number of objects in zipf, restart and the purges, twice that in objects, and half in growth")
	flags.IntVar(&opts.diskMiB, "disk", 512, "the size of the cache in viewer and disk-range, and of the store for durable writes, in `MiB`")
	flags.StringVar(&opts.profile, "profile", "", "record Larder's rounds of one scenario with perf, in `FILE`")
	flags.StringVar(&opts.chart, "chart", "", "draw the ratios to the cheapest peers as SVG, in `FILE`")
	flags.Func("trace", "play recorded traces in hit-ratio, from `FILE,...`", func(list string) error {
		opts.traces = strings.Split(list, ",")
		return nil
	})
	quick := flags.Bool("quick", false, "change the defaults to -scenario hit-1k -rounds 3")
	flags.IntVar(&opts.rounds, "rounds", 7, "how often each server is measured")
	flags.DurationVar(&opts.duration, "duration", time.Second, "the length of one measurement, in whole seconds")
	if err := flags.Parse(args); err != nil {
		return nil, err
	}
	if *quick {
		*scenarioList, opts.rounds = "hit-1k", 3
		// A second pass lets explicit flags win over these defaults.
		if err := flags.Parse(args); err != nil {
			return nil, err
		}
	}

	switch {
	case flags.NArg() > 0:
		return nil, fmt.Errorf("unexpected argument %q; name scenarios with -scenario", flags.Arg(0))
	case opts.rounds < 1 || opts.rounds > maxRounds:
		return nil, fmt.Errorf("-rounds must be from 1 to %d", maxRounds)
	case opts.duration < time.Second || opts.duration > maxDuration/time.Duration(opts.rounds) || opts.duration%time.Second != 0:
		return nil, fmt.Errorf("-duration must be whole seconds, from 1s, and at most %s over all rounds", maxDuration)
	case opts.keys < 1 || opts.keys > maxKeys:
		return nil, fmt.Errorf("-keys must be from 1 to %d", maxKeys)
	case opts.diskMiB < minDiskMiB || opts.diskMiB > maxDiskMiB:
		return nil, fmt.Errorf("-disk must be from %d to %d", minDiskMiB, maxDiskMiB)
	}
	if err := opts.chooseServers(*serverList, *binaries); err != nil {
		return nil, err
	}
	if err := opts.chooseScenarios(*scenarioList); err != nil {
		return nil, err
	}
	if opts.profile != "" && !opts.canProfile() {
		return nil, errors.New("-profile needs one build of larder, and one -scenario that has rounds")
	}
	if opts.chart != "" && !slices.ContainsFunc(opts.scenarios, opts.comparesWithPeer) {
		return nil, errors.New("-chart needs larder and a peer in one scenario")
	}
	if opts.traces != nil && !slices.Contains(namesOf(opts.scenarios), "hit-ratio") {
		return nil, errors.New("-trace needs -scenario hit-ratio")
	}
	return &opts, nil
}

func (o *options) comparesWithPeer(s scenario) bool {
	res := result{scenario: s, entrants: entrantsFor(s, o.servers)}
	return len(res.withRole(subject)) > 0 && len(res.withRole(peer)) > 0 && !s.latencyOnly
}

func (o *options) canProfile() bool {
	builds := slices.DeleteFunc(slices.Clone(o.servers), func(s server) bool { return s.role != subject })
	return len(builds) == 1 && len(o.scenarios) == 1 && o.scenarios[0].timed()
}

func (o *options) needsH2load() bool {
	return slices.ContainsFunc(o.scenarios, func(s scenario) bool { return s.streams > 0 })
}

func (o *options) chooseServers(list, binaries string) error {
	chosen, err := pick("server", servers, list)
	if err != nil {
		return err
	}
	o.servers = chosen
	if binaries == "" {
		return nil
	}
	at := slices.IndexFunc(chosen, func(s server) bool { return s.role == subject })
	if at < 0 {
		return errors.New("-larder needs larder among -servers")
	}
	var builds []server
	for path := range strings.SplitSeq(binaries, ",") {
		build := chosen[at]
		build.name, build.source = path, ""
		if build.program, err = filepath.Abs(path); err != nil {
			return err
		}
		builds = append(builds, build)
	}
	o.servers = slices.Replace(chosen, at, at+1, builds...)
	return nil
}

// chooseScenarios keeps the named scenarios that a chosen server takes part in.
func (o *options) chooseScenarios(list string) error {
	chosen, err := pick("scenario", scenarios, list)
	if err != nil {
		return err
	}
	for _, s := range chosen {
		if slices.ContainsFunc(o.servers, s.admits) {
			o.scenarios = append(o.scenarios, s.scaled(o.keys, o.diskMiB))
		}
	}
	if len(o.scenarios) == 0 {
		return fmt.Errorf("none of the chosen servers takes part in %s; add larder to -servers", list)
	}
	// A server without a part need not be installed.
	o.servers = slices.DeleteFunc(o.servers, func(srv server) bool {
		return !slices.ContainsFunc(o.scenarios, func(s scenario) bool { return s.admits(srv) })
	})
	return nil
}

// pick returns copies of the entries named in a comma-separated list, in the table's order.
func pick[T fmt.Stringer](kind string, table []T, list string) ([]T, error) {
	known, wanted := namesOf(table), strings.Split(list, ",")
	for _, name := range wanted {
		if !slices.Contains(known, name) {
			return nil, fmt.Errorf("unknown %s %q; choose from %s", kind, name, strings.Join(known, ", "))
		}
	}
	return slices.DeleteFunc(slices.Clone(table), func(entry T) bool {
		return !slices.Contains(wanted, entry.String())
	}), nil
}

func namesOf[T fmt.Stringer](table []T) []string {
	names := make([]string, len(table))
	for i, entry := range table {
		names[i] = entry.String()
	}
	return names
}
