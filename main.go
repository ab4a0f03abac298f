// Larder is an HTTP cache and load balancer. Run larder -h for its options.
package main

import (
	"context"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"

	"larder/internal/control/cli"
	"larder/internal/control/handover"
	"larder/internal/control/server"
)

// version is set with -ldflags "-X main.version=1.2.3". Without it, -v prints the module's version.
var version string

func main() {
	// There is room for both the signal that drains and the one that gives up.
	stop := make(chan os.Signal, 2)
	signal.Notify(stop, syscall.SIGTERM, syscall.SIGINT)
	// Each kind may wait while a reload is under way.
	others := make(chan os.Signal, 16)
	signal.Notify(others, syscall.SIGHUP, syscall.SIGUSR1, syscall.SIGUSR2)
	program := cli.Program{Version: version, Stdout: os.Stdout, Stderr: os.Stderr, Stop: stop, Signals: others, Serve: server.Run}
	os.Exit(run(program))
}

// run has a process that an upgrade started take over from the old one, or else tell it why not.
func run(program cli.Program) int {
	predecessor, err := handover.Inherit()
	if err != nil {
		fmt.Fprintln(os.Stderr, "larder:", err)
		return 1
	}
	if predecessor != nil {
		defer predecessor.GiveUp()
		program.Stderr = io.MultiWriter(predecessor.LastWords(), program.Stderr)
		program.Serve = func(ctx context.Context, o server.Options) error {
			o.Predecessor = predecessor
			return server.Run(ctx, o)
		}
	}
	return program.Run(os.Args[1:])
}
