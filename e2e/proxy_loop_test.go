package e2e

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
)

func listenerAt(addr string) string { return fmt.Sprintf("[[listener]]\nbind = %q", addr) }

func TestALoopOfProxiesEndsWith508(t *testing.T) {
	t.Parallel()
	for name, rule := range map[string]string{"without a rule": "", "with a rule": autoRule} {
		t.Run(name, func(t *testing.T) {
			own, one, other := reservedAddr(t), reservedAddr(t), reservedAddr(t)
			start(t, site(one), rule, listenerAt(other))
			for _, p := range []*larder{start(t, site(own), rule, listenerAt(own)), start(t, site(other), rule, listenerAt(one))} {
				for _, c := range p.crowd(4, "GET /") {
					c.response().wantReason(http.StatusLoopDetected)
				}
				p.do(http.MethodPost, "/", "form").wantReason(http.StatusLoopDetected)
			}
		})
	}
}

func TestAChainOfLardersIsNoLoop(t *testing.T) {
	t.Parallel()
	held := newGate(t)
	o, shield := startCache(t, held.holding(numbered(hourFresh, "Vary: Via")))
	var calls []call
	for range 2 {
		calls = append(calls, start(t, site(shield.addr), autoRule).ask("GET /"))
	}
	o.awaitCount(1)
	held.open()
	for _, c := range calls {
		c.response().wantStatus(http.StatusOK).wantBody("1")
	}
	o.wantCount(1)
	o.wantHeader("Via", "1.1 larder", "1.1 larder")

	others := "Via: " + strings.Repeat("1.1 other, ", 20) + "1.1 notlarder"
	shield.get("/", others, "Via: "+strings.Repeat("2 larder,", 9)).wantStatus(http.StatusOK)
	shield.get("/", others, "Via: "+strings.Repeat("2 larder,", 10)).wantReason(http.StatusLoopDetected)
}
