package main

import (
	"bytes"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"sort"
	"strings"
	"time"
)

// An origin is the nginx behind the server under test.
type origin struct {
	*process
	address     string
	root        string
	sentLog     string // a line for each response from the library, with its size
	statusReads int    // requests that only asked for the count
}

func (r *rig) startOrigin(ctx context.Context) (*origin, error) {
	program, err := findProgram("nginx")
	if err != nil {
		return nil, err
	}
	srv := server{program: program, config: "origin.conf", args: nginxArgs}
	at, err := r.newSite(ctx, srv)
	if err != nil {
		return nil, err
	}
	o := &origin{address: at.Address, root: filepath.Join(at.Dir, "objects"), sentLog: filepath.Join(at.Dir, "sent")}
	if err := makeOpenDir(o.root); err != nil {
		return nil, err
	}
	if o.process, err = startServer(ctx, r.loadCore, srv, at); err != nil {
		return nil, err
	}
	return o, nil
}

// publish makes the origin serve a scenario's object, and returns its response.
func (o *origin) publish(ctx context.Context, s scenario) (reply, error) {
	path := filepath.Join(o.root, s.path())
	if err := makeOpenDir(filepath.Dir(path)); err != nil {
		return reply{}, err
	}
	// nginx keeps files open, so one that it may have served is not written again.
	if _, err := os.Stat(path); err != nil {
		if err := errors.Join(os.WriteFile(path, objectBody(s), 0o600), openToWorkers(path)); err != nil {
			return reply{}, err
		}
	}
	return fetchOne(ctx, o.address, s.path())
}

// requests counts what the origin has been asked for, once the count stands still:
// a server may be finishing fetches for clients that have left.
func (o *origin) requests(ctx context.Context) (int, error) {
	for last := -1; ; time.Sleep(pollInterval) {
		status, err := fetchOne(ctx, o.address, "/status")
		if err != nil {
			return 0, fmt.Errorf("origin status: %w", err)
		}
		o.statusReads++
		var active, accepted, handled, count int
		const layout = "Active connections: %d\nserver accepts handled requests\n%d %d %d"
		if _, err := fmt.Sscanf(string(status.body), layout, &active, &accepted, &handled, &count); err != nil {
			return 0, fmt.Errorf("origin status %q: %w", status.body, err)
		}
		if count -= o.statusReads; count == last {
			return count, nil
		}
		last = count
	}
}

// requestsDuring counts the requests that reach the origin because of work.
func (o *origin) requestsDuring(ctx context.Context, work func() error) (int, error) {
	before, err := o.requests(ctx)
	if err != nil {
		return 0, err
	}
	if err := work(); err != nil {
		return 0, err
	}
	after, err := o.requests(ctx)
	return after - before, err
}

// objectBody is the same on every run: random bytes, or text that gzips to s.size.
func objectBody(s scenario) []byte {
	source := rand.NewChaCha8([32]byte{})
	if !s.gzip {
		body := make([]byte, s.size)
		_, _ = source.Read(body) // never fails
		return body
	}
	words := strings.Fields("apple barley cheese damson egg flour ginger honey jam leek mustard oats pepper rice salt tea")
	random := rand.New(source)
	var text []byte
	// A word carries four bits, so this many cannot compress to less than s.size.
	for range 2 * s.size {
		text = append(append(text, words[random.IntN(len(words))]...), ' ')
	}
	return text[:sort.Search(len(text), func(n int) bool { return len(gzipped(text[:n])) >= s.size })]
}

func gzipped(text []byte) []byte {
	var out bytes.Buffer
	w := gzip.NewWriter(&out)
	_, _ = w.Write(text) // a bytes.Buffer takes everything
	_ = w.Close()
	return out.Bytes()
}
