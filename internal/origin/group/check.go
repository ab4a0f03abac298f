package group

import (
	"bufio"
	"cmp"
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/http/httputil"
	"net/netip"
	"slices"
	"time"

	"larder/httpparse"
	"larder/internal/msg"
	"larder/internal/msg/proxyproto"
)

// maxCheckResponse bounds what a check reads.
const maxCheckResponse = 256 << 10

// keepChecked runs on a goroutine of its own, so that busy loops cannot make a server look slow.
func (g *Group) keepChecked(ctx context.Context, s *Server) {
	ticker := time.NewTicker(g.config.Check.Interval)
	defer ticker.Stop()
	for {
		if list := s.Resolved.Addresses(); list != nil && s.state() != Down {
			if err := g.check(ctx, s, list); ctx.Err() == nil {
				g.judge(s, err)
			}
		}
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
	}
}

func (g *Group) judge(s *Server, err error) {
	if !s.health.Checked(err == nil) {
		return
	}
	if err == nil {
		s.health.Succeeded() // The failures that came with the outage are over too.
		g.log.Info("origin server is up", "server", s.Name)
	} else {
		g.log.Warn("origin server is down", "server", s.Name, "error", err)
	}
	g.changed()
}

// check passes if any address does, and requests then go to that one first.
func (g *Group) check(ctx context.Context, s *Server, list *[]net.Addr) (err error) {
	for i, address := range *list {
		if err = g.probe(ctx, s, address); err == nil {
			s.Resolved.Prefer(list, i)
			break
		}
	}
	return err
}

func (g *Group) probe(ctx context.Context, s *Server, address net.Addr) error {
	ctx, cancel := context.WithTimeout(ctx, g.config.Check.Timeout)
	defer cancel()
	conn, err := new(net.Dialer).DialContext(ctx, address.Network(), address.String())
	if err != nil {
		return err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.SetDeadline(time.Now()) })()
	if version := g.config.SendProxy; version != 0 {
		if _, err := conn.Write(checkHeader(conn, version)); err != nil {
			return err
		}
	}
	if s.TLS == nil {
		return g.ask(conn, s)
	}
	secure := tls.Client(conn, s.TLS)
	defer secure.Close()
	if err := secure.HandshakeContext(ctx); err != nil {
		return ExplainHandshake(err)
	}
	return g.ask(secure, s)
}

// checkHeader returns a check's PROXY header. Version 2 has LOCAL for the purpose. In version 1 a
// server may refuse UNKNOWN, so the check names its own connection (proxy-protocol.txt 2.1).
func checkHeader(conn net.Conn, version int) []byte {
	var src, dst netip.AddrPort
	if local, ok := conn.LocalAddr().(*net.TCPAddr); ok && version == 1 {
		remote, _ := conn.RemoteAddr().(*net.TCPAddr)
		src, dst = local.AddrPort(), remote.AddrPort()
	}
	return proxyproto.Append(nil, version, src, dst)
}

// ask sends the check's request, if it has one, and judges the response.
func (g *Group) ask(conn net.Conn, s *Server) error {
	if g.config.Check.Path == "" {
		return nil
	}
	if _, err := conn.Write(g.checkRequest(s)); err != nil {
		return err
	}
	return g.readVerdict(bufio.NewReader(io.LimitReader(conn, maxCheckResponse)))
}

func (g *Group) checkRequest(s *Server) []byte {
	cfg, host := g.config, "localhost"
	if s.Address.Network == "tcp" {
		host = s.Address.Addr
	}
	return fmt.Appendf(nil, "GET %s HTTP/1.1\r\nHost: %s\r\nUser-Agent: larder-check\r\nConnection: close\r\n\r\n",
		cfg.Check.Path, cmp.Or(cfg.Check.Host, host))
}

// readVerdict passes over interim responses. The body is read so that the origin does not log a reset.
func (g *Group) readVerdict(in *bufio.Reader) error {
	for {
		var response httpparse.Response
		if err := readHead(in, &response); err != nil {
			return err
		}
		_, _ = io.Copy(io.Discard, bodyOf(&response, in)) // The status alone decides.
		switch status := response.Status; {
		case slices.Contains(g.config.Check.Status, status):
			return nil
		case status >= 200:
			return fmt.Errorf("the check was answered with status %d", status)
		}
	}
}

// readHead accepts the heads that the proxy accepts, untidy ones included.
func readHead(in *bufio.Reader, r *httpparse.Response) error {
	var mender msg.Mender
	var head []byte
	for {
		line, readErr := in.ReadBytes('\n')
		head = append(head, line...)
		if n, err := mender.Response(r, head, maxCheckResponse); n > 0 || err != nil {
			return err
		}
		if readErr != nil {
			return fmt.Errorf("the response's head is incomplete: %w", readErr)
		}
	}
}

func bodyOf(r *httpparse.Response, in *bufio.Reader) io.Reader {
	switch {
	case !msg.HasContent(r.Status):
		return io.LimitReader(in, 0)
	case r.Length == httpparse.Chunked:
		return httputil.NewChunkedReader(in)
	case r.Length == httpparse.UntilClose:
		return in
	}
	return io.LimitReader(in, r.Length)
}
