package cli

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
)

func TestCommandsPassOverListenersThatWantAProxyHeader(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, `{"routes": 1}`) }))
	defer server.Close()
	const rest = "[manager]\n[upstream.a]\nservers = ['127.0.0.1:1']\n[[route]]\nupstream = 'a'\n" +
		"[[listener]]\nbind = 'unix:proxied'\nproxy_protocol = true\n"
	inDirWith(t, "config.toml", rest)
	run(Program{}, "stats", "-f", "config.toml").want(t, exitFailure, "", "give [manager] a bind")
	inDirWith(t, "config.toml", fmt.Sprintf("%s[[listener]]\nbind = %q", rest, server.Listener.Addr()))
	run(Program{}, "stats", "-json", "-f", "config.toml").want(t, exitOK, "routes", "")
}

func TestAnEndlessAnswerIsAnError(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		for block, sent := strings.Repeat("a", 1<<20), 0; sent <= maxAnswer; sent += len(block) {
			_, _ = io.WriteString(w, block)
		}
	}))
	defer server.Close()
	run(Program{}, "stats", "-manager", server.URL+"/larder").want(t, exitFailure, "", "longer than 64 MiB")
}
