package main

import (
	"strings"
	"testing"
	"time"
)

const wrkOutput = `Running 1s test @ http://127.0.0.1:40000/12.bin
  1 threads and 256 connections
  48799 requests in 1.00s, 14.52MB read
Requests/sec:  48711.32
result: microseconds=1001800 requests=48799 bytes=15225288 p50=5000 p99=13040 socket_errors=2 bad_statuses=3
`

func TestParseWrk(t *testing.T) {
	want := wrkResult{
		elapsed: 1001800 * time.Microsecond, p50: 5 * time.Millisecond, p99: 13040 * time.Microsecond,
		requests: 48799, bytes: 15225288, socketErrors: 2, badStatuses: 3,
	}
	if got, err := parseWrk(wrkOutput); got != want || err != nil {
		t.Errorf("got %+v, %v; want %+v", got, err, want)
	}
	for _, output := range []string{
		"",
		"unable to connect to 127.0.0.1:40000 Connection refused\n",
		strings.TrimSuffix(wrkOutput, " bad_statuses=3\n"),
		strings.Replace(wrkOutput, "p99=13040", "p99=nan", 1),
	} {
		if got, err := parseWrk(output); err == nil {
			t.Errorf("%q gave %+v and no error", output, got)
		}
	}
}

func TestUntrustworthyRunsAreRefused(t *testing.T) {
	tests := []struct {
		name           string
		traffic        traffic
		originRequests int
		spoil          func(*wrkResult)
		want           string
	}{
		{name: "hits"},
		{name: "uncached, some unfinished", traffic: uncached, originRequests: 1004},
		{name: "socket error", spoil: func(r *wrkResult) { r.socketErrors = 1 }, want: "1 socket errors"},
		{name: "error status", spoil: func(r *wrkResult) { r.badStatuses = 1 }, want: "1 error statuses"},
		{name: "silence", spoil: func(r *wrkResult) { r.requests = 0 }, want: "no request"},
		{name: "heads only", spoil: func(r *wrkResult) { r.bytes = 300_000 }, want: "average 300 bytes"},
		{name: "not compressed", spoil: func(r *wrkResult) { r.bytes = 8_000_000 }, want: "average 8000 bytes"},
		{name: "one miss among hits", traffic: zipfKeys, originRequests: 1, want: "1 of 1000 supposed hits"},
		{name: "one hit among misses", traffic: newKeys, originRequests: 999, want: "only 999 of 1000"},
		{name: "cached by mistake", traffic: uncached, want: "only 0 of 1000"},
	}
	for _, test := range tests {
		t.Run(test.name, func(t *testing.T) {
			r := wrkResult{elapsed: time.Second, requests: 1000, bytes: 1_300_000}
			if test.spoil != nil {
				test.spoil(&r)
			}
			wantError(t, r.check(scenario{traffic: test.traffic, connections: 4}, 1024, test.originRequests), test.want)
		})
	}
}

// wantError expects no error when text is empty.
func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if (err == nil) != (text == "") || err != nil && !strings.Contains(err.Error(), text) {
		t.Errorf("got error %v, want %q", err, text)
	}
}
