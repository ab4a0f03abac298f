package e2e

import (
	"fmt"
	"net/http"
	"testing"
)

func TestAForwardingLoopEnds(t *testing.T) {
	t.Parallel()
	addr := reservedAddr(t)

	start(t, fmt.Sprintf("[[listener]]\nbind = %q", addr), site(addr)).get("/").wantStatus(http.StatusRequestHeaderFieldsTooLarge)
}
