// Bench measures Larder beside nginx, Varnish, HAProxy, Traffic Server, Redis and a
// server that does no work at all, and prints the comparison as Markdown.
// docs/benchmarks.md gives the method.
//
// Usage:
//
//	go run ./bench [-quick] [-scenario NAME,...] [-servers NAME,...] [-larder PATH,...] [-profile FILE] [-chart FILE]
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"os/signal"
	"syscall"
)

func main() {
	log.SetFlags(0)
	if len(os.Args) > 2 && os.Args[1] == denyCommand {
		log.Fatal("bench: ", execWithoutUring(os.Args[2:]))
	}
	opts, err := parseOptions(os.Args[1:], os.Stderr)
	if errors.Is(err, flag.ErrHelp) {
		return
	}
	if err == nil {
		err = compare(opts)
	}
	if err != nil {
		log.Fatal("bench: ", err)
	}
}

// compare prints the report of every scenario that passes its checks as it ends, and then
// all of them side by side. A missed target is a result, and not an error.
func compare(opts *options) error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP, syscall.SIGPIPE)
	defer stop()

	r := &rig{options: opts}
	defer r.close()
	if err := r.prepare(ctx); err != nil {
		return err
	}
	setting := r.describe(ctx)

	var results []result
	var failures []error
	for _, s := range opts.scenarios {
		res, err := r.runScenario(ctx, s)
		if ctx.Err() != nil {
			failures = append(failures, errors.New("interrupted"))
			break
		}
		if err != nil {
			log.Printf("%s is left out of the report: %v", s, err)
			failures = append(failures, fmt.Errorf("%s failed; run it again with -scenario %[1]s", s))
			continue
		}
		results = append(results, res)
		fmt.Printf("## %s\n\n%s%s\n", s, formatDetails(res), res.table)
	}
	if len(results) > 0 {
		fmt.Printf("## Results\n\n%s\n%s", setting, formatSummary(results))
	}
	if bars := barsOf(results); opts.chart != "" && len(bars) > 0 {
		failures = append(failures, os.WriteFile(opts.chart, []byte(drawChart(bars)), 0o666))
	}
	return errors.Join(failures...)
}
