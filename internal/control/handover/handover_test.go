package handover

import (
	"context"
	"errors"
	"fmt"
	"os"
	"reflect"
	"strings"
	"syscall"
	"testing"
)

var (
	sampleOffer = Offer{
		Listeners: []Listener{{FD: 4, Network: "tcp", Bind: ":80", Name: "web"}, {FD: 5, Network: "unix", Bind: "/run/larder/manager.sock", Manager: true}},
		Files:     map[string]int{"notify": 6, "pidfile": 7},
		Binary:    "/srv/jail/larder", Dir: "/srv/jail", User: "larder", Chroot: "/srv/jail", UTCOffset: 3600,
	}
	sampleState = State{Rules: []byte(`{"version":1}`), Servers: map[string]map[string]string{"app": {"a": "drain"}}}
)

// talk returns a channel whose other end has sent these lines, and a check of the next line that it gets.
func talk(t *testing.T, lines ...string) (near channel, want func(line string)) {
	pair, err := syscall.Socketpair(syscall.AF_UNIX, syscall.SOCK_STREAM, 0)
	if err != nil {
		t.Fatal(err)
	}
	near, far := newChannel(pair[0]), newChannel(pair[1])
	t.Cleanup(func() { _, _ = near.file.Close(), far.file.Close() })
	for _, line := range lines {
		fmt.Fprintln(far.file, line)
	}
	return near, func(line string) {
		t.Helper()
		if far.lines.Scan(); far.lines.Text() != line {
			t.Errorf("sent %s\nwant %s", far.lines.Text(), line)
		}
	}
}

func released(t *testing.T) (offer, prepared, yielded, serving, failed string) {
	text, err := os.ReadFile("testdata/v1.jsonl")
	if err != nil {
		t.Fatal(err)
	}
	lines := strings.Split(string(text), "\n")
	return lines[0], lines[1], lines[2], lines[3], lines[4]
}

func TestTheOldProcessSpeaksVersion1(t *testing.T) {
	offer, prepared, yielded, serving, _ := released(t)
	control, want := talk(t, prepared, serving)
	s := &Successor{control: control, offer: sampleOffer}
	if taken, err := s.Prepare(t.Context()); err != nil || !reflect.DeepEqual(taken, []int{1}) {
		t.Errorf("Prepare = %v, %v", taken, err)
	}
	if err := s.Proceed(t.Context(), sampleState); err != nil {
		t.Error(err)
	}
	want(offer)
	want(yielded)
}

func TestTheNewProcessSpeaksVersion1(t *testing.T) {
	offer, prepared, yielded, serving, failed := released(t)
	control, want := talk(t, offer, yielded)
	p, err := meet(control)
	if err != nil || !reflect.DeepEqual(p.Offer, sampleOffer) {
		t.Fatalf("meet = %+v, %v", p, err)
	}
	if state, err := p.Prepared(t.Context(), []int{1}); err != nil || !reflect.DeepEqual(state, sampleState) {
		t.Errorf("Prepared = %+v, %v", state, err)
	}
	fmt.Fprintln(p.LastWords(), "a warning")
	fmt.Fprintln(p.LastWords(), "larder: config.toml:3: a mistake")
	p.GiveUp()
	p.Serving()
	p.GiveUp()
	for _, line := range []string{prepared, failed, serving, ""} {
		want(line)
	}
}

func TestWhatIsNoOffer(t *testing.T) {
	for line, reason := range map[string]string{
		``:                                 "bad message",
		`[]`:                               "bad message",
		`{"version":1,"type":"offer"}`:     "bad message",
		`{"version":1,"type":"serving"}`:   "bad message",
		`{"version":2,"offer":"reshaped"}`: "version 2",
	} {
		control, _ := talk(t, line)
		if _, err := meet(control); err == nil || !strings.Contains(err.Error(), reason) {
			t.Errorf("%s: %v, want %q", line, err, reason)
		}
	}
	control, _ := talk(t, `{"version":1,"type":"offer","offer":{"later":1},"later":2}`)
	if _, err := meet(control); err != nil {
		t.Errorf("keys of a later release: %v", err)
	}
}

func TestASilentSuccessorIsGivenUp(t *testing.T) {
	control, _ := talk(t)
	late := errors.New("too late")
	ctx, cancel := context.WithCancelCause(t.Context())
	go cancel(late)
	if _, err := (&Successor{control: control}).Prepare(ctx); !errors.Is(err, late) {
		t.Errorf("Prepare = %v", err)
	}
}
