package manager

import (
	"io"
	"net/http"
	"net/http/httptest"
	"runtime/pprof"
	"testing"
)

func TestASecondCPUProfileIsRefused(t *testing.T) {
	if pprof.StartCPUProfile(io.Discard) == nil { // otherwise go test takes one
		defer pprof.StopCPUProfile()
	}
	err := profileCPU(httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, "/", nil))
	if err == nil || statusOf(err) != http.StatusConflict {
		t.Errorf("got %v, want a 409", err)
	}
}
