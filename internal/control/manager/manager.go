// Package manager is the HTTP API that reports on a running cache, purges and warms it, and changes its rules.
package manager

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/valyala/bytebufferpool"

	"larder/internal/config"
	"larder/internal/config/load"
	"larder/internal/control/cluster"
	"larder/internal/control/live"
	"larder/internal/control/setup"
	"larder/internal/observe/logs"
	"larder/internal/store/cache"
)

// Manager is the routing.Manager of one configuration.
type Manager struct {
	guard
	Parts
	config   *config.Config
	warming  chan struct{} // a slot for each fetch under way
	draining atomic.Bool
}

// Parts are what a manager manages.
type Parts struct {
	Setup   *setup.Setup
	Rules   *live.Rules
	Cluster *cluster.Node // nil without one
	Reload  func(context.Context) error
	Log     *logs.Logs

	Version string // of the binary
}

// New returns the manager that cfg.Manager describes.
func New(cfg *config.Config, parts Parts) *Manager {
	return &Manager{guard: newGuard(cfg.Manager), Parts: parts, config: cfg, warming: make(chan struct{}, maxWarming)}
}

// Drain makes the health check fail from now on.
func (m *Manager) Drain() { m.draining.Store(true) }

// Target lets live rules govern a proxy.
type Target struct{ *setup.Setup }

// DropRule implements live.Target. A cached object can be fetched again, and its date is the origin's, so none is spared.
func (t Target) DropRule(ctx context.Context, zone *config.Zone, id uint32, until int64) error {
	match := func(l *cache.Label) bool { return l.Rule == id && (!zone.KV || l.Born <= until) }
	_, err := t.Cache(zone.Index).Purge(ctx, cache.Purge{Match: match})
	return err
}

// A handler returns an error only before it has written anything.
type handler func(http.ResponseWriter, *http.Request) error

// resource has the handlers of one path, by method.
type resource map[string]handler

// resourceAt takes a path below the manager's URI.
func (m *Manager) resourceAt(path string) resource {
	switch strings.TrimSuffix(path, "/") {
	case "":
		return resource{http.MethodGet: m.report, http.MethodPost: m.adjust, http.MethodDelete: m.purge}
	case "/stats":
		return resource{http.MethodGet: m.statistics}
	case "/metrics":
		return resource{http.MethodGet: m.metrics}
	case "/status":
		return resource{http.MethodGet: statusPage}
	case "/health":
		return resource{http.MethodGet: m.health}
	case "/warm":
		return resource{http.MethodPost: m.warm}
	case "/reload":
		return resource{http.MethodPost: m.reload}
	case "/rules":
		return resource{http.MethodGet: m.listRules}
	}
	if rest, ok := strings.CutPrefix(path, "/debug/pprof"); ok {
		return profileAt(strings.TrimSuffix(rest, "/"))
	}
	if name, ok := strings.CutPrefix(path, "/rules/"); ok {
		rule := namedRule{m, name}
		return resource{http.MethodGet: rule.get, http.MethodPut: rule.put, http.MethodDelete: rule.delete}
	}
	if name, ok := strings.CutPrefix(path, "/servers/"); ok {
		return resource{http.MethodPost: func(w http.ResponseWriter, r *http.Request) error { return m.setServer(w, r, name) }}
	}
	return nil
}

// ServeHTTP answers a request that Check has let in, and whose path is normalised.
func (m *Manager) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	if err := m.dispatch(w, r); err != nil {
		status := statusOf(err)
		if status == http.StatusInternalServerError {
			m.Log.Error("a manager request failed", "method", r.Method, "path", r.URL.Path, "error", err)
		}
		w.WriteHeader(status)
		fmt.Fprintln(w, err)
	}
}

func (m *Manager) dispatch(w http.ResponseWriter, r *http.Request) error {
	path, below := strings.CutPrefix(r.URL.Path, m.config.Manager.URI)
	methods := m.resourceAt(path)
	if !below || methods == nil {
		return refuse(http.StatusNotFound, "the manager has nothing at this path")
	}
	if get := methods[http.MethodGet]; get != nil {
		methods[http.MethodHead] = get
	}
	if handle := methods[r.Method]; handle != nil {
		return handle(w, r)
	}
	allowed := strings.Join(slices.Sorted(maps.Keys(methods)), ", ")
	w.Header().Set("Allow", allowed)
	return refuse(http.StatusMethodNotAllowed, "this path takes %s", allowed)
}

func (m *Manager) health(w http.ResponseWriter, _ *http.Request) error {
	if m.draining.Load() {
		return refuse(http.StatusServiceUnavailable, "draining")
	}
	fmt.Fprintln(w, "ok")
	return nil
}

func (m *Manager) reload(w http.ResponseWriter, r *http.Request) error {
	if err := m.Reload(r.Context()); err != nil {
		return badRequest("%v", err)
	}
	fmt.Fprintln(w, "reloaded")
	return nil
}

// refusal is an error that knows its status.
type refusal struct {
	status int
	reason string
}

func (r refusal) Error() string { return r.reason }

func refuse(status int, format string, args ...any) error {
	return refusal{status, fmt.Sprintf(format, args...)}
}

func badRequest(format string, args ...any) error {
	return refuse(http.StatusBadRequest, format, args...)
}

func statusOf(err error) int {
	if r, ok := errors.AsType[refusal](err); ok {
		return r.status
	}
	if _, ok := errors.AsType[load.Errors](err); ok {
		return http.StatusBadRequest
	}
	if errors.Is(err, live.ErrUnknown) {
		return http.StatusNotFound
	}
	return http.StatusInternalServerError
}

// jsonPool lends room for the text of a request or an answer.
var jsonPool bytebufferpool.Pool

// readJSON decodes a body of at most limit bytes. want describes it, for messages.
func readJSON(r *http.Request, limit int64, want string, into any) error {
	buf := jsonPool.Get()
	defer jsonPool.Put(buf)
	if _, err := buf.ReadFrom(io.LimitReader(r.Body, limit+1)); err != nil {
		return err
	}
	body := buf.B
	if int64(len(body)) > limit {
		return refuse(http.StatusRequestEntityTooLarge, "the body is larger than %d bytes", limit)
	}
	err := json.Unmarshal(body, into)
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		return badRequest("the body must be %s: %v, at byte %d", want, syntax, syntax.Offset)
	}
	if err != nil || strings.TrimSpace(string(body)) == "null" {
		return badRequest("the body must be %s", want)
	}
	return nil
}

func writeJSON(w http.ResponseWriter, status int, v any) error {
	text := jsonPool.Get()
	defer jsonPool.Put(text)
	encoder := json.NewEncoder(text)
	encoder.SetIndent("", "  ")
	if err := encoder.Encode(v); err != nil {
		return err
	}
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_, _ = text.WriteTo(w) // once the status is sent, there is no way to report a failure
	return nil
}
