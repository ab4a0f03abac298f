// Command conformance runs the public http-cache-tests suite through Larder.
//
// Run it from the root of the repository, with node and npm on the path:
//
//	go run ./conformance                      the whole suite
//	go run ./conformance -test vary-no-match  one test, with every message shown
//
// It fails if a required test fails that RFC 9111 does not overrule, or if
// fewer than 90% of the optimal tests pass.
package main

import (
	"context"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"syscall"
	"time"
)

// runLimit bounds a whole run, installing and building included.
const runLimit = 10 * time.Minute

func main() {
	only := flag.String("test", "", "run only the test with this `id`, and show its requests and responses")
	binary := flag.String("binary", "", "test this larder `executable` in place of a new build")
	checks := flag.Bool("checks", false, "also list the informational checks that answer no")
	flag.Parse()
	if flag.NArg() > 0 {
		flag.Usage()
		os.Exit(2)
	}
	if err := run(*only, *binary, *checks); err != nil {
		fmt.Fprintln(os.Stderr, "conformance:", err)
		os.Exit(1)
	}
}

func run(only, binary string, checks bool) error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	ctx, cancel := context.WithTimeout(ctx, runLimit)
	defer cancel()

	work, err := os.MkdirTemp("", "larder-conformance-")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(work) }()

	s, err := installSuite(ctx, work)
	if err != nil {
		return err
	}
	origin, err := s.startOrigin(ctx)
	if err != nil {
		return err
	}
	defer origin.stop()
	proxy, err := startLarder(ctx, work, binary, origin.address)
	if err != nil {
		return err
	}
	defer proxy.stop()

	results, err := s.run(ctx, proxy.address, only)
	if err != nil {
		return err
	}
	if only != "" {
		return reportOne(results[0])
	}
	text, err := report(results, overruled, checks)
	fmt.Print(text)
	return err
}

func reportOne(r result) error {
	if !r.Passed {
		return fmt.Errorf("%s (%s): %s", r.ID, r.Kind, r.Message)
	}
	fmt.Printf("%s (%s): passed\n", r.ID, r.Kind)
	return nil
}
