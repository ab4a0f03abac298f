// Floor is the least that a server on gnet's poller can do for a request: one
// receive, one send of fixed bytes, and no parsing. The benchmark measures it
// to tell the kernel's share of a hit from Larder's own.
//
// Usage:
//
//	floor ADDRESS:PORT RESPONSE-FILE
package main

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
)

func main() {
	if err := run(os.Args[1:]); err != nil {
		fmt.Fprintln(os.Stderr, "floor:", err)
		os.Exit(1)
	}
}

func run(args []string) error {
	if len(args) != 2 {
		return errors.New("usage: floor ADDRESS:PORT RESPONSE-FILE")
	}
	address, err := netip.ParseAddrPort(args[0])
	if err != nil || !address.Addr().Is4() {
		return fmt.Errorf("%q is not an IPv4 address and port, such as 127.0.0.1:8080", args[0])
	}
	response, err := os.ReadFile(args[1])
	if err != nil {
		return err
	}
	if len(response) == 0 {
		return fmt.Errorf("%s is empty; it must hold a whole HTTP response", args[1])
	}
	listener, err := listen(address)
	if err != nil {
		return fmt.Errorf("listen on %s: %w", address, err)
	}
	return newServer(response).serve(listener)
}
