package manager

import (
	"fmt"
	"net/http"
	"runtime"
	"runtime/pprof"
	"slices"
	"strconv"
	"time"
)

// This file stands in for net/http/pprof, which registers itself globally and shows the command line.

const (
	defaultProfileSeconds = 30
	maxProfileSeconds     = 60
)

var snapshots = []string{"allocs", "goroutine", "heap", "threadcreate"}

// profileAt takes what follows /debug/pprof in a path.
func profileAt(path string) resource {
	switch {
	case path == "":
		return resource{http.MethodGet: listProfiles}
	case path == "/profile":
		return resource{http.MethodGet: profileCPU}
	case path[0] == '/' && slices.Contains(snapshots, path[1:]):
		return resource{http.MethodGet: func(w http.ResponseWriter, r *http.Request) error { return snapshot(w, r, path[1:]) }}
	}
	return nil
}

func listProfiles(w http.ResponseWriter, _ *http.Request) error {
	fmt.Fprintf(w, "profile?seconds=%d\n", defaultProfileSeconds)
	for _, name := range snapshots {
		fmt.Fprintln(w, name)
	}
	return nil
}

func numberIn(r *http.Request, name string, usual, least, most int) (int, error) {
	query := r.URL.Query()
	if !query.Has(name) {
		return usual, nil
	}
	n, err := strconv.Atoi(query.Get(name))
	if err != nil || n < least || n > most {
		return 0, badRequest("%s must be a whole number from %d to %d", name, least, most)
	}
	return n, nil
}

func profileCPU(w http.ResponseWriter, r *http.Request) error {
	seconds, err := numberIn(r, "seconds", defaultProfileSeconds, 1, maxProfileSeconds)
	if err != nil {
		return err
	}
	if pprof.StartCPUProfile(w) != nil {
		return refuse(http.StatusConflict, "another CPU profile is being taken")
	}
	defer pprof.StopCPUProfile()
	w.Header().Set("Content-Type", "application/octet-stream")
	select {
	case <-time.After(time.Duration(seconds) * time.Second):
	case <-r.Context().Done():
	}
	return nil
}

// snapshot has no debug=2, whose stacks show the arguments of calls.
func snapshot(w http.ResponseWriter, r *http.Request, name string) error {
	debug, err := numberIn(r, "debug", 0, 0, 1)
	if err != nil {
		return err
	}
	if r.URL.Query().Has("seconds") {
		return badRequest("only the CPU profile takes seconds; compare two of these with pprof's -diff_base")
	}
	if r.URL.Query().Get("gc") == "1" {
		runtime.GC()
	}
	if debug == 0 {
		w.Header().Set("Content-Type", "application/octet-stream")
	}
	return pprof.Lookup(name).WriteTo(w, debug)
}
