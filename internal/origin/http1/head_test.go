package http1

import (
	"strings"
	"testing"

	"larder/httpparse"
	"larder/internal/config"
	"larder/internal/msg"
	"larder/internal/origin"
)

func TestWhatIsSentBeforeTheRestOfTheBody(t *testing.T) {
	at := func(network, host string) *config.Upstream {
		return &config.Upstream{Host: host, Servers: []config.Origin{{Address: config.Address{Network: network, Addr: "app:80"}}}}
	}
	tcp, host, some, rest := at("tcp", ""), []byte("h"), []byte("0123456789"), new(msg.Text)
	for _, c := range []struct {
		up   *config.Upstream
		r    origin.Request
		want string // with | for each line end
	}{
		{tcp, origin.Request{Host: host, Fields: []httpparse.Field{{Name: []byte("a"), Value: []byte("b")}}}, "GET / HTTP/1.1|Host: h|a: b||"},
		{tcp, origin.Request{Host: []byte{}, Query: []byte{}}, "GET /? HTTP/1.1|Host: ||"},
		{tcp, origin.Request{Query: []byte("q")}, "GET /?q HTTP/1.1|Host: app:80||"},
		{at("unix", ""), origin.Request{}, "GET / HTTP/1.1|Host: localhost||"},
		{at("tcp", "fixed"), origin.Request{Host: host}, "GET / HTTP/1.1|Host: fixed||"},
		{tcp, origin.Request{Host: host, StatesLength: true}, "GET / HTTP/1.1|Host: h|Content-Length: 0||"},
		{tcp, origin.Request{Host: host}, "POST / HTTP/1.1|Host: h|Content-Length: 0||"},
		{tcp, origin.Request{Host: host, Length: 12, Gathered: some, Body: rest}, "PUT / HTTP/1.1|Host: h|Content-Length: 12||0123456789"},
		{tcp, origin.Request{Host: host, Length: httpparse.Chunked, Body: rest}, "PUT / HTTP/1.1|Host: h|Transfer-Encoding: chunked||"},
		{tcp, origin.Request{Host: host, Length: httpparse.Chunked, Gathered: some, Body: rest}, "PUT / HTTP/1.1|Host: h|Transfer-Encoding: chunked||a|0123456789|"},
		{tcp, origin.Request{Host: host, Length: httpparse.Chunked, Gathered: some}, "PUT / HTTP/1.1|Host: h|Transfer-Encoding: chunked||a|0123456789|0||"},
	} {
		method, _, _ := strings.Cut(c.want, " ")
		c.r.Method, c.r.Path = []byte(method), []byte("/")
		if got := strings.ReplaceAll(string(appendGathered(appendHead(nil, &c.r, c.up), &c.r)), "\r\n", "|"); got != c.want {
			t.Errorf("got  %s\nwant %s", got, c.want)
		}
	}
}
