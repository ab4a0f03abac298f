package cluster

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"sync"
	"syscall"
	"time"

	"github.com/redis/go-redis/v9"

	"larder/internal/config"
)

// poolSize is the most connections that a node has to one Redis server.
const poolSize = 4

// A store is one namespace in Redis. Its keys share a hash tag, so that a script can use several in a Redis Cluster.
type store struct {
	client  redis.UniversalClient
	prefix  string
	history int
	timeout time.Duration
}

// silence keeps the library off standard error. The node logs the errors that calls return, once.
type silence struct{}

func (silence) Printf(context.Context, string, ...any) {}

var quieten = sync.OnceFunc(func() { redis.SetLogger(silence{}) })

// newStore does not connect. The library retries nothing by itself, as an append must not be repeated blindly.
func newStore(c *config.Cluster) *store {
	quieten()
	r := &c.Redis
	options := &redis.UniversalOptions{
		Username: r.User, Password: r.Password, DB: r.DB,
		MasterName: r.Master, SentinelPassword: r.SentinelPassword, IsClusterMode: r.Sharded,
		Dialer: dialer(r, c.Timeout), DialTimeout: c.Timeout, DialerRetries: 1, MaxRetries: -1,
		ReadTimeout: c.Timeout, WriteTimeout: c.Timeout, ContextTimeoutEnabled: true,
		Protocol: 2, DisableIdentity: true, PoolSize: poolSize,
	}
	for _, address := range r.Addresses {
		options.Addrs = append(options.Addrs, address.Addr)
	}
	return &store{redis.NewUniversalClient(options), "{" + c.Namespace + "}:", c.History, c.Timeout}
}

// dialer checks a certificate against the host that is dialled, which a Sentinel or another node may have named.
func dialer(r *config.Redis, timeout time.Duration) func(ctx context.Context, _, address string) (net.Conn, error) {
	plain := &net.Dialer{Timeout: timeout}
	dial := plain.DialContext
	if r.TLS {
		dial = (&tls.Dialer{NetDialer: plain, Config: &tls.Config{RootCAs: r.Authorities, MinVersion: tls.VersionTLS12}}).DialContext
	}
	return func(ctx context.Context, _, address string) (net.Conn, error) {
		return dial(ctx, r.Addresses[0].Network, address)
	}
}

// isHangUp reports whether a call failed because the other end closed its connection.
func isHangUp(err error) bool {
	return errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, syscall.ECONNRESET) || errors.Is(err, syscall.EPIPE)
}

var errReply = errors.New("the reply of Redis has an unexpected form; version 7.0 or later is needed")

// run gives a script the keys of these names. Each script returns a list of strings, and at least least of them.
func (s *store) run(ctx context.Context, script *redis.Script, least int, names []string, args ...any) ([]string, error) {
	ctx, cancel := context.WithTimeout(ctx, s.timeout)
	defer cancel()
	var keys []string
	for _, name := range names {
		keys = append(keys, s.prefix+name)
	}
	reply, err := script.Run(ctx, s.client, keys, args...).StringSlice()
	if err == nil && len(reply) < least {
		err = errReply
	}
	if sharded, ok := s.client.(*redis.ClusterClient); ok && err != nil {
		sharded.ReloadState(ctx) // a master that has died redirects nobody to its successor
	}
	return reply, err
}
