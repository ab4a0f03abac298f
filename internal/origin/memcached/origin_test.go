package memcached

import (
	"fmt"
	"testing"
	"time"

	"larder/httpparse"
	"larder/internal/config"
	"larder/internal/msg"
	"larder/internal/origin"
	"larder/internal/rules/acl"
	"larder/netpoll"
)

// A stub is an origin that answers at once, and its one call.
type stub struct {
	msg.Text
	open int
}

func (s *stub) Start(*origin.Request, *netpoll.Task) origin.Call {
	s.Text = msg.Text("made")
	s.open++
	return s
}

func (*stub) Response() (*httpparse.Response, *httpparse.Error) {
	return &httpparse.Response{Status: 203}, nil
}
func (*stub) ReadInto([]byte) int   { return 0 }
func (*stub) Upload()               {}
func (*stub) Source() origin.Source { return origin.Source{Name: "app"} }
func (*stub) MoveTo(*netpoll.Task)  {}
func (s *stub) Close()              { s.open-- }

// A caller sums up a call whose body is short enough to come with its head.
type caller struct {
	call    origin.Call
	task    *netpoll.Task
	outcome chan string
}

func (c *caller) Run() {
	response, failure := c.call.Response()
	var outcome string
	switch {
	case failure != nil:
		outcome = fmt.Sprint(failure.Status)
	case response != nil:
		body, _ := c.call.Peek()
		outcome = fmt.Sprintf("%d [%s] [%s]", response.Status, response.Get(httpparse.ContentType), body)
	default:
		return
	}
	source := c.call.Source()
	outcome += " from " + source.Name
	if source.Verbatim {
		outcome += ", verbatim"
	}
	c.call.Close()
	c.task.Close()
	c.outcome <- outcome
}

func (c *caller) Abort() { c.outcome <- "aborted" }

func TestAPoolAnswersWithItsPageOrLeavesTheRequestToItsFallback(t *testing.T) {
	r := newRig(t, time.Minute, func(key string) string {
		switch key {
		case "/a.css":
			return "VALUE /a.css 0 4\r\npage" + valueEnd
		case "/broken":
			return "ERROR\r\n"
		}
		return "END\r\n"
	})
	r.pool.group.config.Name = "pages"
	ask := func(fallback origin.Origin, method, path string, length int64) string {
		req := &origin.Request{Method: []byte(method), Length: length, Env: &acl.Env{Request: &httpparse.Request{Path: []byte(path)}}}
		c := &caller{outcome: make(chan string, 1)}
		r.loop.Post(func() {
			c.task = r.loop.NewTask(c)
			c.call = r.pool.Origin(new(config.Route), fallback).Start(req, c.task)
			c.Run()
		})
		return <-c.outcome
	}
	const page, head, made = "200 [text/css] [page] from pages, verbatim", "200 [text/css] [] from pages, verbatim", "203 [] [made] from app"
	for _, c := range []struct {
		method, path  string
		length        int64
		alone, backed string
	}{
		{"GET", "/a.css", 0, page, page},
		{"HEAD", "/a.css", 0, head, head},
		{"GET", "/none", 0, "404 from pages", made},
		{"GET", "/a.css", 1, "405 from pages", made},
		{"POST", "/a.css", 0, "405 from pages", made},
		{"GET", "/broken", 0, "502 from pages", made},
	} {
		fallback := new(stub)
		if alone, backed := ask(nil, c.method, c.path, c.length), ask(fallback, c.method, c.path, c.length); alone != c.alone || backed != c.backed || fallback.open != 0 {
			t.Errorf("%+v: got %q and %q, and %d calls are left open", c, alone, backed, fallback.open)
		}
	}
}
