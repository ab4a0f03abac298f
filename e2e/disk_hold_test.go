package e2e

import (
	"net/http"
	"testing"
)

// startFilms serves bodies without a validator, so that none of their parts can be fetched again.
func startFilms(t *testing.T, rule string) (*diskSite, *larder) {
	s := newDiskSite(t, newOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodGet {
			servePatterns(w, r)
		}
	}))
	s.memory, s.disk, s.rule = 2*mib, 26*mib, rule+"\n"+writeThrough
	return s, s.start()
}

// The film is larger than the socket's buffers, so most of it is read after the disk has been written over.
func TestAPausedDownloadOutlastsEvictionAndReplacement(t *testing.T) {
	t.Parallel()
	film := pattern{900_000, 12 * mib}
	s, p := startFilms(t, "")
	p.open(http.MethodGet, film.target(), nil).wantPattern(film)
	paused := p.open(http.MethodGet, film.target(), nil).wantCache("hit")
	p.do(http.MethodPut, film.target(), "")
	for seed := range uint64(20) {
		other := pattern{seed + 1, 3 * mib / 2}
		p.open(http.MethodGet, other.target(), nil).wantPattern(other)
		p.open(http.MethodGet, other.target(), nil).wantCache("hit").wantPattern(other)
	}
	if s.used() > s.disk {
		t.Errorf("the files have %d bytes, and the limit is %d", s.used(), s.disk)
	}
	paused.wantPattern(film)
}

// A little over 16 MiB can be held, so the second film fits only once half of the first has been sent,
// which is more than the socket's buffers take.
func TestWhatCannotBeHeldComesFromTheOrigin(t *testing.T) {
	t.Parallel()
	films := []pattern{{900_000, 11 * mib}, {900_001, 11 * mib}}
	_, p := startFilms(t, "memory = false")
	for _, film := range films {
		p.open(http.MethodGet, film.target(), nil).wantPattern(film)
	}
	first := p.open(http.MethodGet, films[0].target(), nil).wantCache("hit")
	second := p.open(http.MethodGet, films[1].target(), nil)
	if second.hasCache("hit") {
		t.Error("both films are held, which leaves the disk too little room")
	}
	second.wantPattern(films[1])
	first.wantPattern(films[0])
}
