package memcached

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"strings"
	"time"
)

const (
	// maxKept bounds a Client's idle connections to one server.
	maxKept = 32
	// maxLife is the longest lifetime, in seconds, that memcached does not take for a date.
	maxLife = 30 * 24 * 3600
)

var (
	errResting = errors.New("the server is down, or rests after failures")
	errKey     = errors.New("the key is not valid")
)

// A refusal is a whole reply in which a healthy server declines a command, as for an item that is too large.
type refusal string

func (r refusal) Error() string { return fmt.Sprintf("refused with %.80q", string(r)) }

// A Client reads and writes a pool's values from goroutines that may wait. It is safe for concurrent use.
type Client struct {
	group *Group
	ctx   context.Context
	kept  []chan *session // by server
}

type session struct {
	net.Conn
	in *bufio.Reader
}

// NewClient returns a client that keeps connections until ctx ends.
func (g *Group) NewClient(ctx context.Context) *Client {
	c := &Client{group: g, ctx: ctx}
	for server := range g.servers {
		c.kept = append(c.kept, make(chan *session, maxKept))
		context.AfterFunc(ctx, func() { c.closeKept(server) })
	}
	return c
}

// Timeout is the pool's limit for one command.
func (c *Client) Timeout() time.Duration { return c.group.config.Timeout }

// Get calls read with the value under key, if there is one. read need not take it all.
func (c *Client) Get(key string, read func(value io.Reader, size int64)) (found bool, err error) {
	key = c.group.config.Namespace + key
	err = c.do(key, func(s *session, line []byte) error {
		reply, _, err := ParseReply(line)
		if found = reply.Key != nil; err != nil || !found {
			return err
		} else if string(reply.Key) != key {
			return errOtherKey
		}
		value := io.LimitReader(s.in, reply.Size)
		read(value, reply.Size)
		return s.finish(value)
	}, []byte("get "+key+"\r\n"))
	return found && err == nil, err
}

func (s *session) finish(value io.Reader) error {
	if _, err := io.Copy(io.Discard, value); err != nil {
		return err
	}
	var end [len(valueEnd)]byte
	if _, err := io.ReadFull(s.in, end[:]); err != nil {
		return err
	} else if string(end[:]) != valueEnd {
		return errNoEnd
	}
	return nil
}

// Set stores prefix and value as one, for so many seconds or else for as long as there is room.
func (c *Client) Set(key string, seconds int64, prefix, value []byte) error {
	if key = c.group.config.Namespace + key; seconds > maxLife {
		seconds = 0
	}
	command := append(fmt.Appendf(nil, "set %s 0 %d %d\r\n", key, seconds, len(prefix)+len(value)), prefix...)
	return c.do(key, expect("STORED\r\n"), command, value, []byte("\r\n"))
}

// Delete removes the value under key, if there is one.
func (c *Client) Delete(key string) error {
	key = c.group.config.Namespace + key
	return c.do(key, expect("DELETED\r\n", "NOT_FOUND\r\n"), []byte("delete "+key+"\r\n"))
}

func expect(lines ...string) func(*session, []byte) error {
	return func(_ *session, line []byte) error {
		for _, good := range lines {
			if string(line) == good {
				return nil
			}
		}
		if text := string(line); strings.HasPrefix(text, serverError) {
			return refusal(text)
		}
		return fmt.Errorf("unexpected reply %.80q", line)
	}
}

// do sends a command to the key's server, and gives handle the first line of the reply.
func (c *Client) do(key string, handle func(*session, []byte) error, command ...[]byte) error {
	if !validKey([]byte(key)) {
		return errKey
	}
	index := c.group.placement.locate([]byte(key))
	server := c.group.servers[index]
	if !server.up(time.Now().UnixMilli()) {
		return errResting
	}
	s, line, err := c.ask(index, command)
	if err == nil {
		err = handle(s, line)
	}
	if s != nil {
		c.release(index, s, err == nil)
	}
	if _, refused := errors.AsType[refusal](err); refused {
		server.logFailure(time.Now().UnixMilli(), err)
	} else if err != nil {
		server.failed(time.Now().UnixMilli(), err)
	} else {
		server.answered()
	}
	return err
}

// ask tries a new connection if a kept one proves to be closed, as all are after the server's restart.
func (c *Client) ask(server int, command [][]byte) (s *session, line []byte, err error) {
	select {
	case s = <-c.kept[server]:
		if line, err = s.ask(command, c.Timeout()); err == nil || errors.Is(err, os.ErrDeadlineExceeded) {
			return s, line, err
		}
		s.Close()
		c.closeKept(server)
	default:
	}
	if s, err = c.dial(c.group.servers[server]); err == nil {
		line, err = s.ask(command, c.Timeout())
	}
	return s, line, err
}

func (s *session) ask(command [][]byte, timeout time.Duration) ([]byte, error) {
	if err := s.SetDeadline(time.Now().Add(timeout)); err != nil {
		return nil, err
	}
	pieces := append(net.Buffers(nil), command...) // writing uses the list up
	if _, err := pieces.WriteTo(s.Conn); err != nil {
		return nil, err
	}
	return s.in.ReadSlice('\n')
}

func (c *Client) dial(server *server) (_ *session, err error) {
	dialer, list := net.Dialer{Timeout: c.group.config.ConnectTimeout}, server.Addresses()
	for i, address := range *list {
		var conn net.Conn
		if conn, err = dialer.Dial(address.Network(), address.String()); err == nil {
			server.Prefer(list, i)
			return &session{conn, bufio.NewReader(conn)}, nil
		}
	}
	return nil, err
}

func (c *Client) release(server int, s *session, reusable bool) {
	if reusable && s.in.Buffered() == 0 {
		select {
		case c.kept[server] <- s:
			if c.ctx.Err() != nil {
				c.closeKept(server)
			}
			return
		default:
		}
	}
	s.Close()
}

func (c *Client) closeKept(server int) {
	for {
		select {
		case s := <-c.kept[server]:
			s.Close()
		default:
			return
		}
	}
}
