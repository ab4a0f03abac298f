package main

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"time"
)

const (
	exchangeTimeout = 30 * time.Second
	maxReplySize    = 64 << 20
)

var errStatus = errors.New("unexpected status")

// A checker is a connection for looking at responses, which wrk only counts. It writes
// requests as wrk does, so that they have the same keys and can be pipelined.
type checker struct {
	conn   net.Conn
	reader *bufio.Reader
	fields string // from Host to the blank line
	status int    // that every response must have
	forget func() bool
}

type reply struct {
	header   http.Header
	body     []byte // decoded
	gzipped  bool
	wireSize int // of the body as it was sent
}

func dialChecker(ctx context.Context, address string, headers []string) (*checker, error) {
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", address)
	if err != nil {
		return nil, err
	}
	return newChecker(ctx, conn, address, headers), nil
}

func newChecker(ctx context.Context, conn net.Conn, address string, headers []string) *checker {
	return &checker{
		conn:   conn,
		status: http.StatusOK,
		reader: bufio.NewReader(conn),
		fields: strings.Join(append([]string{"Host: " + address}, headers...), "\r\n") + "\r\n\r\n",
		forget: context.AfterFunc(ctx, func() { _ = conn.Close() }),
	}
}

func (c *checker) close() {
	c.forget()
	_ = c.conn.Close()
}

// fetch asks for all targets in one write. Any status but the expected one is an errStatus.
func (c *checker) fetch(targets ...string) ([]reply, error) {
	var requests []byte
	for _, target := range targets {
		requests = fmt.Appendf(requests, "GET %s HTTP/1.1\r\n%s", target, c.fields)
	}
	err := c.write(requests)
	if err != nil {
		return nil, err
	}
	replies := make([]reply, len(targets))
	for i, target := range targets {
		if replies[i], err = c.readReply(); err != nil {
			return nil, fmt.Errorf("GET %s: %w", target, err)
		}
	}
	return replies, nil
}

// send makes one request with any method.
func (c *checker) send(method, target string, body []byte) (r reply, err error) {
	if err = c.write(fmt.Appendf(nil, "%s %s HTTP/1.1\r\nContent-Length: %d\r\n%s%s", method, target, len(body), c.fields, body)); err == nil {
		r, err = c.readReply()
	}
	if err != nil {
		return reply{}, fmt.Errorf("%s %s: %w", method, target, err)
	}
	return r, nil
}

// write also sets the deadline for the answer.
func (c *checker) write(requests []byte) error {
	if err := c.conn.SetDeadline(time.Now().Add(exchangeTimeout)); err != nil {
		return err
	}
	_, err := c.conn.Write(requests)
	return err
}

func fetchOne(ctx context.Context, address, target string) (reply, error) {
	c, err := dialChecker(ctx, address, nil)
	if err != nil {
		return reply{}, err
	}
	defer c.close()
	replies, err := c.fetch(target)
	if err != nil {
		return reply{}, err
	}
	return replies[0], nil
}

func (c *checker) readReply() (reply, error) {
	response, err := http.ReadResponse(c.reader, nil)
	if err != nil {
		return reply{}, err
	}
	defer func() { _ = response.Body.Close() }()
	if response.StatusCode != c.status {
		return reply{}, fmt.Errorf("%w %q", errStatus, response.Status)
	}
	r := reply{header: response.Header, gzipped: response.Header.Get("Content-Encoding") == "gzip"}
	r.body, err = io.ReadAll(io.LimitReader(response.Body, maxReplySize))
	r.wireSize = len(r.body)
	if err != nil || !r.gzipped {
		return r, err
	}
	decoder, err := gzip.NewReader(bytes.NewReader(r.body))
	if err != nil {
		return r, err
	}
	r.body, err = io.ReadAll(io.LimitReader(decoder, maxReplySize))
	return r, err
}

// head is the response's head without the blank line, and without the Connection
// field that a proxy drops.
func (r reply) head() string {
	var head strings.Builder
	head.WriteString("HTTP/1.1 200 OK\r\n")
	_ = r.header.WriteSubset(&head, map[string]bool{"Connection": true}) // a Builder takes everything
	return head.String()
}
