package main

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func TestStoreBeatsPlainLRUUnderScans(t *testing.T) {
	tr := trace{keys: 50_000, requests: 90_000, skew: 1, scanEvery: 10_000, scanLength: 2000}
	got, _, err := hitRatios(t.Context(), tr.play, tr.requests, 2<<20)
	if ours, charged, free := got[0], got[1], got[2]; err != nil || charged < 0.3 || free <= charged || ours < free+0.03 {
		t.Errorf("%q: %.3f (%v)", ratioHeadings, got, err)
	}
}

func TestObjectsAndBytesAreCountedApart(t *testing.T) {
	const large = 3 * tracePartSize
	// After the two that fill the cache: a hit, two new versions, and a new key.
	accesses := []access{{1, large}, {2, 100}, {1, large}, {2, tracePartSize / 2}, {2, tracePartSize / 4}, {3, tracePartSize / 4}}
	objects, bytes, err := hitRatios(t.Context(), slices.All(accesses), len(accesses), 4<<20)
	if err != nil || objects != (ratios{0.25, 0.25, 0.25}) || bytes != (ratios{0.75, 0.75, 0.75}) {
		t.Errorf("objects %v, bytes %v (%v)", objects, bytes, err)
	}
}

var goodTraces = map[string][]access{
	"1 a 10\r\n\n2.5\t/b  20\n3 a 30":  {{0, 10}, {1, 20}, {0, 30}},
	"\x00\x00\x01\x02\xff\xff\xff\xff": {{258, 1024}, {1<<32 - 1, 1024}},
}

var badTraces = map[string]string{
	"":                     "no requests",
	"\n \n":                "no requests",
	"\x00\x00\x00\x01\x00": "its 5 bytes are not a whole number",
	"1 a 10\n\n2,b,10\n":   `line 3: want a time, a key and a size, with spaces between them; got "2,b,10"`,
	"time key size\n":      `line 1: the size must be from 1 to 68719476736 bytes; got "size"`,
	"1 a 0\n":              "line 1: the size must be",
	"1 a 68719476737\n":    "line 1: the size must be",
}

func TestParseTrace(t *testing.T) {
	for data, want := range goodTraces {
		if got, err := parseTrace([]byte(data)); err != nil || !slices.Equal(got, want) {
			t.Errorf("%q: got %v (%v), want %v", data, got, err, want)
		}
	}
	for data, want := range badTraces {
		_, err := parseTrace([]byte(data))
		wantError(t, err, want)
	}
}

func TestCompressedTraceFileIsReported(t *testing.T) {
	xz := exec.CommandContext(t.Context(), "xz")
	xz.Stdin = strings.NewReader(strings.Repeat("1 a 1000\n", 3))
	packed, err := xz.Output()
	if err != nil {
		t.Skip("needs xz:", err)
	}
	path := filepath.Join(t.TempDir(), "shop.xz")
	if err := os.WriteFile(path, packed, 0o600); err != nil {
		t.Fatal(err)
	}
	table, err := studyTraceFiles(t.Context(), []string{path})
	if err != nil || !strings.Contains(table, "shop.xz") || strings.Count(table, "100.0%") != 6 {
		t.Errorf("got %v and\n%s", err, table)
	}
	_, err = studyTraceFiles(t.Context(), []string{path + ".gone"})
	wantError(t, err, "shop.xz.gone")
}

// FuzzParseTrace writes whatever parses as lines, and must read the same requests back.
func FuzzParseTrace(f *testing.F) {
	for data := range goodTraces {
		f.Add([]byte(data))
	}
	for data := range badTraces {
		f.Add([]byte(data))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		accesses, err := parseTrace(data)
		if err != nil {
			return
		}
		var text bytes.Buffer
		numbers := map[int]int{}
		for i, a := range accesses {
			fmt.Fprintln(&text, i, a.key, a.size)
			if _, known := numbers[a.key]; !known {
				numbers[a.key] = len(numbers)
			}
			accesses[i].key = numbers[a.key]
		}
		if again, err := parseTrace(text.Bytes()); err != nil || !slices.Equal(again, accesses) {
			t.Errorf("%v came back as %v (%v)", accesses, again, err)
		}
	})
}
