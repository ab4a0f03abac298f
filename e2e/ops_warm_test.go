package e2e

import (
	"net/http"
	"testing"
)

func TestWarmingFindsARouteThatGoesByPort(t *testing.T) {
	t.Parallel()
	o, address := newOrigin(t, numbered(hourFresh)), reservedAddr(t)
	p := start(t, "[[listener]]\nbind = '"+address+"'", site(o.addr), `if = "{ dst_port `+portOf(address)+` }"`, autoRule, managerOn)
	p.do(http.MethodPost, "/larder/warm", `["http://a.test/page"]`).wantStatus(http.StatusOK)
	p.get("/page", "Host: a.test").wantCache("hit").wantBody("1")
}
