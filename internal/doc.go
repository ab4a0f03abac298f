// Package internal has no code. Each of its folders is a layer, and a package imports only its own
// layer and lower ones. From the lowest:
//
//	base     small helpers that know nothing of HTTP or of caching
//	msg      heads, bodies and framing: what the layers pass to one another
//	rules    conditions, actions, counters and the caching policy
//	store    objects in memory, on the disk and in the shared tier
//	config   the types of a configuration; config/load has the parser and the importers
//	observe  logs, metrics and the status page
//	origin   the interface to origins; below it, the choice of a server and the transports
//	flow     an exchange: receive, route, look up, fetch, deliver
//	front    the protocols towards clients
//	control  the process: command line, reloads, upgrades, manager and cluster
//
// The engine packages at the top of the module (balancer, cachecore, httpparse, netpoll and persist)
// are open to every layer, and import nothing of the module but base.
//
// A package that needs something from a higher layer declares a small interface for it, and control
// passes the implementation in. layers_test.go holds the imports to this order, and to a few narrower rules.
package internal
