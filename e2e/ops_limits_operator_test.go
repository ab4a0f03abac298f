package e2e

import (
	"encoding/base64"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"
)

func TestActionsThatWriteTooMuchGive500(t *testing.T) {
	t.Parallel()
	for action, times := range map[string]int{"set-header X %[hdr(x)]%[hdr(x)]": 6, "set-var(txn.a) hdr(x)": 5} {
		_, p := startActing(t, actions("request", slices.Repeat([]string{action}, times)...))
		p.get("/", "X: x").wantStatus(http.StatusOK)
		p.get("/", "X: "+strings.Repeat("x", 60_000)).wantStatus(http.StatusInternalServerError)
	}
}

func TestCredentialsPastTheLimitGet401(t *testing.T) {
	t.Parallel()
	longest := "a:" + strings.Repeat("x", 1022)
	_, p := startActing(t, actions("request", "auth user "+longest))
	for credentials, status := range map[string]int{longest: http.StatusOK, longest + "xxxx": http.StatusUnauthorized} {
		p.get("/", "Authorization: Basic "+base64.StdEncoding.EncodeToString([]byte(credentials))).wantStatus(status)
	}
}

func TestOneRuleTooManyIsRefusedUntilAnotherIsDeleted(t *testing.T) {
	t.Parallel()
	const rule = `{"route": "site"}`
	_, p := startManaged(t, numbered())
	for i := range 1024 {
		p.putRule(fmt.Sprint("r", i), rule).wantStatus(http.StatusCreated)
	}
	p.putRule("more", rule).wantStatus(http.StatusBadRequest).wantText("1024")
	p.do(http.MethodDelete, "/larder/rules/r0", "").wantStatus(http.StatusOK)
	p.putRule("more", rule).wantStatus(http.StatusCreated)
}

func TestOneOfTwoCPUProfilesIsRefused(t *testing.T) {
	t.Parallel()
	_, p := startManaged(t, numbered())
	answers := make(chan *response, 2)
	for range cap(answers) {
		go func() {
			if r, err := p.try(http.MethodGet, "/larder/debug/pprof/profile?seconds=60", ""); err == nil {
				answers <- r
			}
		}()
	}
	receive(t, "the one that is refused", answers).wantStatus(http.StatusConflict)
}

func TestASuccessorThatDoesNotOpenTheDirectoriesIsGivenUp(t *testing.T) {
	t.Parallel()
	l := startLineage(t, diskLineage(newOrigin(t, numbered()).addr)...)
	l.put("/kv/a", "value")
	l.install(`read -r line <&3; echo '{"version":1,"type":"prepared"}' >&3; exec sleep 60`)
	l.wantRefusal("does not serve after 15s")
	l.wantValue("/kv/a", "value")
	l.finish()
}
