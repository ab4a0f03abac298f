package e2e

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"
)

// newClient shows responses as they were sent: it neither decompresses nor follows redirects.
func newClient(t *testing.T) *http.Client {
	transport := passTransport()
	t.Cleanup(transport.CloseIdleConnections)
	return &http.Client{
		Transport:     transport,
		Timeout:       2 * patience,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
}

func (p *larder) url(target string) string { return passScheme() + "://" + p.addr + target }

// get fetches a target, with fields written as "Name: value".
func (p *larder) get(target string, fields ...string) *response {
	p.t.Helper()
	return p.do(http.MethodGet, target, "", fields...)
}

// do sends a request and reads the whole response.
func (p *larder) do(method, target, body string, fields ...string) *response {
	p.t.Helper()
	return p.open(method, target, strings.NewReader(body), fields...).finish()
}

// open sends a request and returns once the response's head is in. The body may be nil.
func (p *larder) open(method, target string, body io.Reader, fields ...string) *response {
	p.t.Helper()
	r, err := p.tryOpen(method, target, body, fields...)
	if err != nil {
		p.t.Fatal(err)
	}
	return r
}

// try is do for other goroutines, and for exchanges that may fail.
func (p *larder) try(method, target, body string, fields ...string) (*response, error) {
	r, err := p.tryOpen(method, target, strings.NewReader(body), fields...)
	if err != nil {
		return nil, err
	}
	return r, r.readRest()
}

func (p *larder) tryOpen(method, target string, body io.Reader, fields ...string) (*response, error) {
	return p.openIn(p.t.Context(), method, target, body, fields...)
}

func (p *larder) openIn(ctx context.Context, method, target string, body io.Reader, fields ...string) (*response, error) {
	request, err := http.NewRequestWithContext(ctx, method, p.url(target), body)
	if err != nil {
		return nil, err
	}
	if sized, ok := body.(*io.SectionReader); ok {
		request.ContentLength = sized.Size()
	}
	addFields(request.Header, fields...)
	request.Host = request.Header.Get("Host")
	r := &response{t: p.t, label: method + " " + target}
	r.Response, err = p.client.Do(request) //nolint:bodyclose // readRest closes it, or else the end of the test's context.
	if err == nil && thisPass == h2Pass && r.ProtoMajor != 2 {
		err = fmt.Errorf("%s was answered over %s", r.label, r.Proto)
	}
	return r, err
}

// A response is checked by its want methods, which chain.
type response struct {
	*http.Response
	t     *testing.T
	label string
	body  string // what wantNext and finish have read
}

func (r *response) readRest() error {
	rest, err := io.ReadAll(r.Body)
	r.Body.Close()
	r.Body = http.NoBody
	r.body += string(rest)
	return err
}

// finish reads the body to its end.
func (r *response) finish() *response {
	r.t.Helper()
	if err := r.readRest(); err != nil {
		r.t.Fatalf("%s: after %d bytes of the body: %v", r.label, len(r.body), err)
	}
	return r
}

// wantNext reads as much of an open body as want is long.
func (r *response) wantNext(want string) *response {
	r.t.Helper()
	got := make([]byte, len(want))
	n, err := io.ReadFull(r.Body, got)
	if err != nil || string(got) != want {
		r.t.Fatalf("%s: the body goes on with %s (%v), want %s", r.label, excerpt(string(got[:n])), err, excerpt(want))
	}
	r.body += want
	return r
}

// wantCut reads the rest of an open body, which must end in a way that a client can tell from success.
func (r *response) wantCut() *response {
	r.t.Helper()
	if err := r.readRest(); err == nil || isTimeout(err) {
		r.t.Errorf("%s: the body %s ends with error %v, want a cut connection", r.label, excerpt(r.body), err)
	}
	return r
}

func (r *response) wantStatus(want int) *response {
	r.t.Helper()
	if r.StatusCode != want {
		r.t.Errorf("%s: status %d with body %s, want %d", r.label, r.StatusCode, excerpt(r.body), want)
	}
	return r
}

func (r *response) wantBody(want string) *response {
	r.t.Helper()
	if r.body != want {
		r.t.Errorf("%s: body %s (status %d), want %s", r.label, excerpt(r.body), r.StatusCode, excerpt(want))
	}
	return r
}

// wantHeader checks all the values of a field. With no values, the field must be absent.
func (r *response) wantHeader(name string, want ...string) *response {
	r.t.Helper()
	if got := r.Header.Values(name); !slices.Equal(got, want) {
		r.t.Errorf("%s: %s is %q, want %q", r.label, name, got, want)
	}
	return r
}

// wantCache checks the parameters of our entry in Cache-Status: "hit" and "fwd=uri-miss" must be there,
// "fwd" with any value, and "!stored" must not.
func (r *response) wantCache(params ...string) *response {
	r.t.Helper()
	for _, param := range params {
		if name, negated := strings.CutPrefix(param, "!"); r.hasCache(name) == negated {
			r.t.Errorf("%s: Cache-Status is %q, want %s", r.label, r.Header.Values("Cache-Status"), param)
		}
	}
	return r
}

// hasCache looks for a parameter in the last entry of Cache-Status, which is ours (RFC 9211, section 2).
func (r *response) hasCache(param string) bool {
	list := strings.Join(r.Header.Values("Cache-Status"), ",")
	params := strings.Split(strings.TrimSpace(list[strings.LastIndex(list, ",")+1:]), "; ")
	return params[0] == "larder" && slices.ContainsFunc(params[1:], func(p string) bool {
		return p == param || strings.HasPrefix(p, param+"=")
	})
}

func excerpt(s string) string {
	if len(s) > 200 {
		return fmt.Sprintf("%q... (%d bytes)", s[:200], len(s))
	}
	return fmt.Sprintf("%q", s)
}
