package main

import (
	"strings"
	"testing"
	"time"
)

func TestParseH2load(t *testing.T) {
	const output = `TLS Protocol: TLSv1.3
Cipher: TLS_AES_128_GCM_SHA256
Application protocol: h2

finished in 2.00s, 450.00 req/s, 488.28KB/s
requests: 907 total, 939 started, 907 done, 900 succeeded, 7 failed, 1 errored, 0 timeout
status codes: 900 2xx, 1 3xx, 2 4xx, 3 5xx
traffic: 976.56KB (1000000) total, 8.79KB (9000) headers (space savings 95.00%), 900.00KB (921600) data
`
	want := wrkResult{elapsed: time.Second, requests: 900, bytes: 1_000_000, socketErrors: 7, badStatuses: 6}
	if got, err := parseH2load(output, time.Second); got != want || err != nil {
		t.Errorf("got %+v and error %v, want %+v", got, err, want)
	}
	for old, changed := range map[string]string{"AES_128": "AES_256", ": h2": ": http/1.1", "traffic": "other"} {
		if _, err := parseH2load(strings.Replace(output, old, changed, 1), time.Second); err == nil {
			t.Errorf("output with %q is accepted", changed)
		}
	}
}
