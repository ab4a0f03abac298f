// Larder is an HTTP cache and load balancer. Run larder -h for its options.
package main

import (
	"os"
	"os/signal"
	"syscall"

	"larder/internal/cli"
	"larder/internal/server"
)

// version is set with -ldflags "-X main.version=1.2.3". Without it, -v prints the module's version.
var version string

func main() {
	// There is room for both the signal that drains and the one that gives up.
	stop := make(chan os.Signal, 2)
	signal.Notify(stop, syscall.SIGTERM, syscall.SIGINT)
	// Each kind may wait while a reload is under way.
	others := make(chan os.Signal, 16)
	signal.Notify(others, syscall.SIGHUP, syscall.SIGUSR1)
	program := cli.Program{Version: version, Stdout: os.Stdout, Stderr: os.Stderr, Stop: stop, Signals: others, Serve: server.Run}
	os.Exit(program.Run(os.Args[1:]))
}
