package flow

import (
	"bytes"
	"context"
	"net/http"
	"runtime/debug"
	"sync/atomic"
)

// maxJobs bounds the requests that are being served off the loops.
const maxJobs = 64

// A job is a response that a goroutine writes, and the loop sends when it is complete.
type job struct {
	header http.Header
	status int
	body   bytes.Buffer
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
	return j.body.Write(p)
}

// offload has serve make the response on a goroutine, where it may block. It must not refer to
// the exchange, as it runs to its end even if the client leaves: half a purge helps nobody.
func (x *Exchange) offload(serve func(context.Context, http.ResponseWriter)) step {
	p, task, j := x.worker.proxy, x.task, &job{header: http.Header{}}
	select {
	case p.jobs <- struct{}{}:
	default:
		return x.reply(errManagerBusy)
	}
	x.job = j
	p.running.Go(func() {
		defer func() {
			if v := recover(); v != nil {
				p.log.Error("panic in the manager", "panic", v, "stack", string(debug.Stack()))
				j.header, j.status = http.Header{}, http.StatusInternalServerError
				j.body.Reset()
			}
			<-p.jobs
			j.done.Store(true)
			task.Wake()
		}()
		serve(p.lifetime, j)
		j.WriteHeader(http.StatusOK)
	})
	return offloaded
}

func (x *Exchange) awaitJob() step {
	j := x.job
	if !j.done.Load() {
		return waiting
	}
	lines := bytes.NewBuffer(x.worker.appendDate(appendStatusLine(nil, j.status, nil)))
	j.header.Del("Content-Length")
	_ = j.header.Write(lines) // it cannot fail here, and it keeps line breaks out of values
	return x.sendText(j.status, lines.Bytes(), j.body.Bytes())
}
