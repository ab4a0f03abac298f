package manager

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestWarmingGivesUpOnURLsThatGetNoTurn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m, w, began := &Manager{warming: make(chan struct{})}, httptest.NewRecorder(), time.Now()
		err := m.warm(w, httptest.NewRequestWithContext(t.Context(), http.MethodPost, "/", strings.NewReader(`["http://a.test/"]`)))
		if took := time.Since(began); err != nil || took != warmTimeout || !strings.Contains(w.Body.String(), "deadline exceeded") {
			t.Errorf("after %s: %v, %s", took, err, w.Body)
		}
	})
}
