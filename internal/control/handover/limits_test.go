package handover

import (
	"io"
	"strings"
	"syscall"
	"testing"
)

func TestAnOverlongMessageIsRefused(t *testing.T) {
	pair, err := syscall.Socketpair(syscall.AF_UNIX, syscall.SOCK_STREAM, 0)
	if err != nil {
		t.Fatal(err)
	}
	ours, theirs := newChannel(pair[0]), newChannel(pair[1])
	defer ours.file.Close()
	go func() {
		defer theirs.file.Close()
		_, _ = io.WriteString(theirs.file, strings.Repeat(" ", maxMessage)+`{"version":1,"type":"offer","offer":{}}`+"\n")
	}()
	if _, err := meet(ours); err == nil {
		t.Error("the offer is taken")
	}
}
