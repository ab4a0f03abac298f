package main

import (
	"context"
	"fmt"
	"io"
	"net"
	"time"
)

// A pageStore is the memcached behind the server under test. It shares wrk's core, as the origin does.
type pageStore struct {
	*process
	address string
}

// storePage puts a page in memcached, which it starts if need be, and returns memcached's address.
func (r *rig) storePage(ctx context.Context, key string, page []byte) (address string, err error) {
	if r.pages == nil {
		if r.pages, err = r.startMemcached(ctx); err != nil {
			return "", err
		}
	}
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", r.pages.address)
	if err != nil {
		return "", err
	}
	defer func() { _ = conn.Close() }()
	_ = conn.SetDeadline(time.Now().Add(startTimeout))
	if _, err := fmt.Fprintf(conn, "set %s 0 0 %d\r\n%s\r\nquit\r\n", key, len(page), page); err != nil {
		return "", err
	}
	answer, err := io.ReadAll(conn)
	if err == nil && string(answer) != "STORED\r\n" {
		err = fmt.Errorf("a set is answered with %q", answer)
	}
	return r.pages.address, err
}

func (r *rig) startMemcached(ctx context.Context) (*pageStore, error) {
	program, err := findProgram("memcached")
	if err != nil {
		return nil, err
	}
	srv := server{program: program, args: func(s site) []string {
		// Only root heeds -u. It keeps its identity, since a change would cancel the signal that ends an orphan.
		return []string{"-l", "127.0.0.1", "-p", s.Port(), "-U", "0", "-t", "1", "-u", "root"}
	}}
	at, err := r.newSite(ctx, srv)
	if err != nil {
		return nil, err
	}
	p, err := startServer(ctx, r.loadCore, srv, at)
	if err != nil {
		return nil, err
	}
	return &pageStore{p, at.Address}, nil
}
