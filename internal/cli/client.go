package cli

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"os"
	"strings"
	"time"

	"larder/internal/config"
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

// client talks to one server.
type client struct {
	manager     *url.URL
	socket      config.Address // where the manager is
	siteSocket  config.Address // where the purge method goes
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
	cfg, err := config.Load(path)
	if err != nil {
		return err
	}
	m := cfg.Manager
	if m == nil {
		return fmt.Errorf("%s has no [manager] table, so its server has no manager; add one", path)
	}
	c.socket, c.siteSocket = reachable(cmp.Or(m.Listener, cfg.Listeners[0]).Bind), reachable(cfg.Listeners[0].Bind)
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
	if err != nil || u.Scheme != "http" || u.Host == "" || u.User != nil || strings.Trim(u.Path, "/") == "" {
		return errors.New("the manager's address must be a URL with its uri, as in " + defaultManager)
	}
	c.manager = u
	c.socket = config.Address{Network: "tcp", Addr: net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), "80"))}
	c.siteSocket = c.socket
	return nil
}

// send goes to socket whatever the URL's host is, and follows no redirect: the token is for that server alone.
func (c *client) send(socket config.Address, method string, u *url.URL, header http.Header) (status int, body string, err error) {
	if c.token != "" {
		header.Set("Authorization", "Bearer "+c.token)
	}
	transport := &http.Transport{DisableKeepAlives: true, DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
		return (&net.Dialer{Timeout: connectTimeout}).DialContext(ctx, socket.Network, socket.Addr)
	}}
	response, err := transport.RoundTrip(&http.Request{Method: method, URL: u, Header: header})
	if err != nil {
		return 0, "", fmt.Errorf("no answer from the server: %w; say where it is with -manager or -f", err)
	}
	defer response.Body.Close()
	text, err := io.ReadAll(io.LimitReader(response.Body, maxAnswer))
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
