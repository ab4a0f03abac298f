package manager

import (
	"context"
	"net/http"
	"net/url"
	"sync"
	"time"
)

const (
	maxWarmURLs = 1000
	maxWarmBody = 1 << 20
	// maxWarming bounds the fetches of all warming requests together, which spares the origins.
	maxWarming = 8
	// warmTimeout bounds one request, as a response may never end.
	warmTimeout = 10 * time.Minute
)

// warmed is what became of one URL.
type warmed struct {
	URL    string `json:"url"`
	Status int    `json:"status,omitempty"`
	Cache  string `json:"cache,omitempty"` // as in Cache-Status
	Error  string `json:"error,omitempty"`
}

func (m *Manager) warm(w http.ResponseWriter, r *http.Request) error {
	var texts []string
	if err := readJSON(r, maxWarmBody, `a JSON list such as ["http://example.com/a"]`, &texts); err != nil {
		return err
	}
	urls, err := parseURLs(texts)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(r.Context(), warmTimeout)
	defer cancel()
	results := make([]warmed, len(urls))
	var fetches sync.WaitGroup
	for i, u := range urls {
		results[i].URL = texts[i]
		select {
		case m.warming <- struct{}{}:
			fetches.Go(func() {
				defer func() { <-m.warming }()
				m.warmOne(ctx, u, &results[i])
			})
		case <-ctx.Done():
			results[i].Error = ctx.Err().Error()
		}
	}
	fetches.Wait()
	return writeJSON(w, http.StatusOK, results)
}

func parseURLs(texts []string) ([]*url.URL, error) {
	if len(texts) > maxWarmURLs {
		return nil, badRequest("the list has %d URLs; send at most %d at a time", len(texts), maxWarmURLs)
	}
	urls := make([]*url.URL, len(texts))
	for i, text := range texts {
		u, err := url.Parse(text)
		if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Host == "" || u.User != nil {
			return nil, badRequest(`%q is not a URL to warm; write it as clients do, as in "http://example.com/a", without a user name`, text)
		}
		urls[i] = u
	}
	return urls, nil
}

func (m *Manager) warmOne(ctx context.Context, u *url.URL, result *warmed) {
	if m.draining.Load() {
		result.Error = "the server is draining"
		return
	}
	w := m.Setup.Warm(ctx, u)
	if result.Status = w.Status; w.Err != nil {
		result.Error = w.Err.Error()
		return
	}
	result.Cache = string(w.Outcome.AppendCacheStatus(nil))
}
