package admin

import (
	"bytes"
	"context"
	"log/slog"
	"net/http"
	"runtime/debug"
	"sync"
	"sync/atomic"

	"github.com/valyala/bytebufferpool"

	"larder/httpparse"
	"larder/internal/base/budget"
	"larder/internal/base/throttle"
	"larder/internal/flow/delivery"
	"larder/internal/flow/request"
	"larder/internal/flow/routing"
)

// maxJobs bounds the requests that are being served off the loops.
const maxJobs = 64

var errBusy = &httpparse.Error{Status: 503, Reason: "the manager is serving too many requests"}

// Jobs runs the jobs of all loops.
type Jobs struct {
	ctx      context.Context
	log      *slog.Logger
	room     *budget.Budget
	running  sync.WaitGroup
	refusals throttle.Throttle
}

// NewJobs returns jobs that are told to stop when ctx ends.
func NewJobs(ctx context.Context, log *slog.Logger) *Jobs {
	return &Jobs{ctx: ctx, log: log, room: budget.New(maxJobs)}
}

// Busy reports whether any is running.
func (js *Jobs) Busy() bool { return js.room.Used() > 0 }

// Wait returns when none is, after the loops have stopped.
func (js *Jobs) Wait() { js.running.Wait() }

// A job is a response that a goroutine writes, and the loop sends when it is done.
type job struct {
	header http.Header
	status int
	body   *bytebufferpool.ByteBuffer
	done   atomic.Bool
}

func (j *job) Header() http.Header { return j.header }

func (j *job) WriteHeader(status int) {
	if j.status == 0 {
		j.status = status
	}
}

func (j *job) Write(p []byte) (int, error) {
	j.WriteHeader(http.StatusOK)
	if b := j.body.B; len(b)+len(p) > cap(b) {
		// append grows a long slice by a quarter, and so would leave four times a long answer as garbage.
		j.body.B = append(make([]byte, 0, 2*len(b)+len(p)), b...)
	}
	return j.body.Write(p)
}

// A jobHandler is what handlers that may end in a job have in common.
type jobHandler struct {
	jobs     *Jobs
	request  *request.Request
	delivery *delivery.Delivery
	job      *job // once it has been started
}

func (h *jobHandler) reply(e *httpparse.Error) (begun bool) {
	h.delivery.Reply(e, nil)
	return true
}

func (h *jobHandler) refuse(why *httpparse.Error) (begun bool) {
	h.jobs.refuse(h.request, h.delivery, why)
	return true
}

func (h *jobHandler) start(serve routing.Job) (begun bool) {
	js, task := h.jobs, h.request.Task
	if !js.room.Take(1) {
		return h.refuse(errBusy)
	}
	j := &job{header: http.Header{}, body: bytebufferpool.Get()}
	h.job = j
	js.running.Go(func() {
		defer func() {
			if v := recover(); v != nil {
				js.log.Error("panic in the manager", "panic", v, "stack", string(debug.Stack()))
				j.header, j.status = http.Header{}, http.StatusInternalServerError
				j.body.Reset()
			}
			js.room.Give(1)
			j.done.Store(true)
			task.Wake()
		}()
		serve(js.ctx, j)
		j.WriteHeader(http.StatusOK)
	})
	return false
}

func (h *jobHandler) await() (begun bool) {
	j := h.job
	if !j.done.Load() {
		return false
	}
	var fields bytes.Buffer
	j.header.Del("Content-Length")
	_ = j.header.Write(&fields) // it cannot fail here, and it keeps line breaks out of values
	h.delivery.Text(j.status, fields.Bytes(), j.body.B)
	return true
}

// Close leaves the buffer of a job that is still running to the garbage collector.
func (h *jobHandler) Close() {
	if h.job != nil && h.job.done.Load() {
		bytebufferpool.Put(h.job.body)
	}
}
