package cluster

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/redis/go-redis/v9"

	"larder/internal/config"
	"larder/internal/config/certs"
)

const (
	// poolSize is the most connections that a node has to one Redis server.
	poolSize = 4
	// lookupShare of the timeout (one in so many) is the wait for one server to say where the master is. The library
	// waits for a silent one, up to three times, although others would answer.
	lookupShare = 5
)

// A store is one namespace in Redis. Its keys share a hash tag, so that a script can use several in a Redis Cluster.
type store struct {
	client  redis.UniversalClient
	config  *config.Redis
	prefix  string
	history int
	timeout time.Duration

	certificate atomic.Pointer[certs.Certificate] // a reload may renew it
	answered    atomic.Bool                       // some script has been run
}

// discardLogger keeps the library off standard error. The node logs the errors that calls return, once.
type discardLogger struct{}

func (discardLogger) Printf(context.Context, string, ...any) {}

var discardLibraryLog = sync.OnceFunc(func() { redis.SetLogger(discardLogger{}) })

// newStore does not connect. The library retries nothing by itself, as an append must not be repeated blindly.
func newStore(c *config.Cluster) *store {
	discardLibraryLog()
	r := &c.Redis
	s := &store{config: r, prefix: "{" + c.Namespace + "}:", history: c.History, timeout: c.Timeout}
	s.certificate.Store(r.Certificate)
	options := &redis.UniversalOptions{
		Username: r.User, Password: r.Password, DB: r.DB,
		MasterName: r.Master, SentinelUsername: r.SentinelUser, SentinelPassword: r.SentinelPassword,
		Dialer: s.dial, DialTimeout: c.Timeout, DialerRetries: 1, MaxRetries: -1,
		ReadTimeout: c.Timeout, WriteTimeout: c.Timeout, ContextTimeoutEnabled: true,
		Protocol: 2, DisableIdentity: true, PoolSize: poolSize,
	}
	for _, address := range r.Addresses {
		options.Addrs = append(options.Addrs, address.Addr)
	}
	switch {
	case r.Master != "":
		options.ReadTimeout = c.Timeout / lookupShare // which stays that of the Sentinels
		s.client = redis.NewFailoverClient(options.Failover()).WithTimeout(c.Timeout)
	case r.Sharded:
		sharded := redis.NewClusterClient(options.Cluster())
		sharded.OnNewNode(func(node *redis.Client) { node.AddHook(lookupTimeout(c.Timeout / lookupShare)) })
		s.client = sharded
	default:
		s.client = redis.NewClient(options.Simple())
	}
	return s
}

// lookupTimeout is a redis.Hook for the questions that the library puts to one node of a Redis Cluster after another.
type lookupTimeout time.Duration

func (t lookupTimeout) ProcessHook(next redis.ProcessHook) redis.ProcessHook {
	return func(ctx context.Context, cmd redis.Cmder) error {
		if cmd.Name() == "cluster" || cmd.Name() == "command" {
			var cancel context.CancelFunc
			ctx, cancel = context.WithTimeout(ctx, time.Duration(t))
			defer cancel()
		}
		return next(ctx, cmd)
	}
}

func (lookupTimeout) DialHook(next redis.DialHook) redis.DialHook { return next }

func (lookupTimeout) ProcessPipelineHook(next redis.ProcessPipelineHook) redis.ProcessPipelineHook {
	return next
}

// dial checks a certificate against the host that is dialled, which a Sentinel or another node may have named.
func (s *store) dial(ctx context.Context, _, address string) (net.Conn, error) {
	plain, network := &net.Dialer{Timeout: s.timeout}, s.config.Addresses[0].Network
	if !s.config.TLS {
		return plain.DialContext(ctx, network, address)
	}
	secure := &tls.Dialer{NetDialer: plain, Config: certs.ForClient(s.config.Authorities, s.certificate.Load())}
	return secure.DialContext(ctx, network, address)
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
	if err == nil {
		if s.answered.Store(true); len(reply) < least {
			err = errReply
		}
	}
	if sharded, ok := s.client.(*redis.ClusterClient); ok && err != nil {
		sharded.ReloadState(ctx) // a master that has died redirects nobody to its successor
	}
	return reply, err
}
