package admin

import (
	"net/http"
	"time"

	"larder/httpparse"
	"larder/internal/flow/delivery"
	"larder/internal/flow/request"
)

const (
	// refusalLogGap is the least time between two warnings of refusals. The access log has them all.
	refusalLogGap = time.Second
	maxLoggedText = 512
)

var challenge = []byte("WWW-Authenticate: Basic realm=\"larder\", charset=\"UTF-8\"\r\nWWW-Authenticate: Bearer realm=\"larder\"\r\n")

// refuse begins the answer to a request that is not carried out. If that was to change something it is logged
// too, since applications seldom look at the answer to a purge.
func (js *Jobs) refuse(r *request.Request, d *delivery.Delivery, why *httpparse.Error) {
	if !r.IsGet() && !r.IsHead() && js.refusals.Due(request.RealTime(), refusalLogGap) {
		js.log.Warn("a request to purge or manage was refused", "client", r.Env.Src.String(), "method", string(r.Method),
			"host", excerpt(r.Host), "path", excerpt(r.Path), "status", why.Status, "reason", why.Reason)
	}
	if why.Status == http.StatusUnauthorized {
		d.Reply(why, challenge)
	} else {
		d.Reply(why, nil)
	}
}

func excerpt(text []byte) string { return string(text[:min(len(text), maxLoggedText)]) }
