package main

import (
	"testing"
	"testing/fstest"
)

func TestHeapBound(t *testing.T) {
	const before, after = "gc 7 @1.2s 0%: 0.01+0.4+0.002 ms clock, 0.01+0/0.1/0+0.002 ms cpu, ", " MB, 4 MB goal, 0 MB stacks, 1 P\n"
	for trace, want := range map[string]float64{
		"msg=listening\n":            4,
		before + "9->11->10" + after: 22,
		before + "38->40->2" + after + before + "4->4->1" + after: 41,
	} {
		if got := heapBoundMiB(trace); got != want {
			t.Errorf("got %v, want %v for\n%s", got, want, trace)
		}
	}
}

func TestResidentMemory(t *testing.T) {
	proc := fstest.MapFS{"7/status": {Data: []byte("Name:\tlarder\nVmHWM:\t    4096 kB\nRssAnon:\t    1536 kB\n")}}
	if got, err := residentMiB(proc, 7, "RssAnon"); got != 1.5 || err != nil {
		t.Errorf("got %v, %v; want 1.5", got, err)
	}
	_, err := residentMiB(proc, 7, "RssFile")
	wantError(t, err, "RssFile of process 7")
}
