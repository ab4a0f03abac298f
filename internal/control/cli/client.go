package cli

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"flag"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"os"
	"slices"
	"strings"
	"time"

	"larder/internal/config"
	"larder/internal/config/certs"
	"larder/internal/config/load"
)

const (
	defaultManager = "http://127.0.0.1:8080/larder"
	connectTimeout = 10 * time.Second
	maxAnswer      = 64 << 20
)

// access is the options that say where the manager is.
type access struct {
	manager, token, file string
	help                 bool
}

func (a *access) flagSet() *flag.FlagSet {
	set := flag.NewFlagSet("larder", flag.ContinueOnError)
	set.Func("manager", "", setOnce(&a.manager))
	set.Func("token", "", setOnce(&a.token))
	set.Func("f", "", setOnce(&a.file))
	set.BoolVar(&a.help, "h", false, "")
	set.BoolVar(&a.help, "help", false, "")
	return set
}

// An endpoint is a listener as its client sees it.
type endpoint struct {
	config.Address
	tls *tls.Config // nil: clear text
}

func (e endpoint) scheme() string {
	if e.tls == nil {
		return "http"
	}
	return "https"
}

func (e endpoint) dial(ctx context.Context, _, _ string) (net.Conn, error) {
	dialer := &net.Dialer{Timeout: connectTimeout}
	if e.tls == nil {
		return dialer.DialContext(ctx, e.Network, e.Addr)
	}
	return (&tls.Dialer{NetDialer: dialer, Config: e.tls}).DialContext(ctx, e.Network, e.Addr)
}

// client talks to one server.
type client struct {
	manager     *url.URL
	socket      endpoint            // where the manager is
	sites       map[string]endpoint // where the purge method goes, by scheme, which is part of a key
	purgeMethod string
	token       string
}

// client takes each setting from its option, else from the file, else from the environment.
func (a *access) client() (*client, error) {
	c := &client{purgeMethod: "PURGE", token: strings.TrimSpace(os.Getenv("LARDER_TOKEN"))}
	var err error
	if a.file != "" {
		err = c.readFile(a.file)
	}
	if err == nil && (a.file == "" || a.manager != "") {
		err = c.readURL(cmp.Or(a.manager, os.Getenv("LARDER_MANAGER"), defaultManager))
	}
	c.token = cmp.Or(a.token, c.token)
	return c, err
}

func (c *client) readFile(path string) error {
	cfg, err := load.Load(path)
	if err != nil {
		return err
	}
	m := cfg.Manager
	if m == nil {
		return fmt.Errorf("%s has no [manager] table, so its server has no manager; add one", path)
	}
	c.sites = map[string]endpoint{}
	for _, listener := range slices.Backward(cfg.Listeners) { // so that the first of each kind stands
		if listener.TCP || listener.ProxyProtocol {
			continue
		}
		e := endpoint{reachable(listener.Bind), cfg.OwnTrust(listener)}
		if m.Listener == nil || listener == m.Listener {
			c.socket = e
		}
		if listener != m.Listener {
			c.sites[e.scheme()] = e
		}
	}
	c.manager = &url.URL{Scheme: "http", Host: "localhost", Path: m.URI}
	c.purgeMethod, c.token = m.PurgeMethod, m.Token
	return nil
}

// reachable turns "every interface" into loopback.
func reachable(bind config.Address) config.Address {
	if host, port, err := net.SplitHostPort(bind.Addr); err == nil && bind.Network == "tcp" {
		if ip, _ := netip.ParseAddr(host); host == "" || ip.IsUnspecified() {
			bind.Addr = net.JoinHostPort("127.0.0.1", port)
		}
	}
	return bind
}

func (c *client) readURL(text string) error {
	u, err := url.Parse(text)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Host == "" || u.User != nil || strings.Trim(u.Path, "/") == "" {
		return errors.New("the manager's address must be a URL with its uri, as in " + defaultManager)
	}
	c.manager = u
	port := "80"
	var settings *tls.Config
	if u.Scheme == "https" {
		port, settings = "443", certs.ForOrigin(u.Hostname(), nil, true)
	}
	c.socket = endpoint{config.Address{Network: "tcp", Addr: net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), port))}, settings}
	c.sites = map[string]endpoint{u.Scheme: c.socket}
	return nil
}

// send goes to socket whatever the URL's host is, and follows no redirect: the token is for that server alone.
func (c *client) send(socket endpoint, method string, u *url.URL, header http.Header) (status int, body string, err error) {
	if socket.Addr == "" {
		return 0, "", errors.New("every listener wants a PROXY header, which this command does not send; give [manager] a bind")
	}
	if c.token != "" {
		header.Set("Authorization", "Bearer "+c.token)
	}
	transport := &http.Transport{DisableKeepAlives: true, DialContext: socket.dial, DialTLSContext: socket.dial}
	response, err := transport.RoundTrip(&http.Request{Method: method, URL: u, Header: header})
	if err != nil {
		return 0, "", fmt.Errorf("no answer from the server: %w; say where it is with -manager or -f", err)
	}
	defer response.Body.Close()
	text, err := io.ReadAll(io.LimitReader(response.Body, maxAnswer+1))
	if len(text) > maxAnswer {
		return 0, "", fmt.Errorf("the answer is longer than %d MiB; fetch it with an HTTP client", maxAnswer>>20)
	}
	return response.StatusCode, string(text), err
}

// ask returns the body of the manager's 200.
func (c *client) ask(method, path string, header http.Header) (string, error) {
	status, body, err := c.send(c.socket, method, c.manager.JoinPath(path), header)
	if err == nil && status != http.StatusOK {
		err = refused(status, body)
	}
	return body, err
}

func refused(status int, body string) error {
	reason, _, _ := strings.Cut(body, "\n")
	return fmt.Errorf("the server answers %d: %.300q", status, reason)
}
