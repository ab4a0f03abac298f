package load

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/url"
	"strconv"
	"strings"
	"time"

	"larder/internal/config"
)

func readCluster(v value) *config.Cluster {
	if !v.set {
		return nil
	}
	t := v.table()
	defer t.done()
	c := &config.Cluster{Redis: readRedis(t)}
	namespace, _ := parsed(t.get("namespace"), withEnv(parseName))
	c.Namespace = cmp.Or(namespace, "larder")
	c.Node, _ = parsed(t.get("node"), withEnv(parseName))
	c.Edge = t.get("edge").toggle(false)
	c.History = t.get("history").integer(10_000, 10, 100_000)
	c.Queue = t.get("queue").integer(10_000, 1, 100_000)
	c.Timeout = t.get("timeout").positiveDuration(time.Second, "")
	return c
}

func readRedis(t *table) (r config.Redis) {
	urls := t.require("redis", `"redis://127.0.0.1:6379"`)
	for _, item := range urls.filledList() {
		server, ok := parsed(item, withEnv(func(text string) (redisURL, error) { return parseRedisURL(text, t.source.dir) }))
		switch {
		case !ok:
			continue
		case len(r.Addresses) == 0:
			r.RedisLogin = server.RedisLogin
		case server.RedisLogin != r.RedisLogin && server.RedisLogin != config.RedisLogin{TLS: r.TLS}:
			item.fail("differs from the first URL in its scheme, user, password or database; the first one's hold for all")
		}
		r.Addresses = append(r.Addresses, server.Address)
	}
	readRedisTLS(t, &r)
	readRedisLayout(t, &r)
	for _, address := range r.Addresses {
		if address.Network == "unix" && (r.Sharded || r.Master != "") {
			urls.fail("has a Unix socket, which Sentinel and Redis Cluster do not use; write redis://HOST:PORT")
		}
	}
	if r.Sharded && r.DB != 0 {
		urls.fail("names database %d, but a Redis Cluster has only 0; leave it out", r.DB)
	}
	return r
}

func readRedisTLS(t *table, r *config.Redis) {
	ca, cert, key := t.get("ca"), t.get("cert"), t.get("key")
	if len(r.Addresses) > 0 && !r.TLS {
		refuseSet("is for a Redis with TLS; write its URL with rediss://, or remove this key", ca, cert, key)
		return
	}
	if !cert.set {
		refuseSet("is the key of a client certificate; add cert", key)
	}
	r.Authorities, r.Certificate = readAuthorities(ca), loadCertificate(cert, cert, key)
}

// readCredential never quotes the value.
func readCredential(v value) string {
	if _, isText := v.raw.(string); v.set && !isText {
		v.fail("must be a string in quotes")
		return ""
	}
	text, _ := parsed(v, withEnv(func(text string) (string, error) { return text, nil }))
	return text
}

func readRedisLayout(t *table, r *config.Redis) {
	master, user, password := t.get("sentinel_master"), t.get("sentinel_user"), t.get("sentinel_password")
	sharded := t.get("redis_cluster")
	r.Master, _ = parsed(master, withEnv(parseName))
	r.SentinelUser, r.SentinelPassword = readCredential(user), readCredential(password)
	if master.set {
		refuseSet("cannot go with sentinel_master; remove one of the two", sharded)
		if r.SentinelPassword == "" {
			refuseSet("needs sentinel_password; for a user with nopass, any will do", user)
		}
		return
	}
	refuseSet("is for Sentinels; add sentinel_master, or put Redis's own user and password in its URL", user, password)
	if r.Sharded = sharded.toggle(len(r.Addresses) > 1); !r.Sharded && len(r.Addresses) > 1 {
		sharded.fail("is false, but redis lists several servers; list one, or add sentinel_master if they are Sentinels")
	}
}

type redisURL struct {
	config.Address
	config.RedisLogin
}

var errRedisURL = errors.New(`is not a URL such as "redis://user:password@host:6379/0", "rediss://host" or "unix:/run/redis.sock?db=0"; ` +
	`in a password, write characters such as / ? # and % as %2F %3F %23 and %25`)

// parseRedisURL never quotes the text, which may hold a password.
func parseRedisURL(text, dir string) (r redisURL, _ error) {
	u, err := url.Parse(text)
	if err != nil || u.Fragment != "" {
		return r, errRedisURL
	}
	r.User, r.TLS = u.User.Username(), u.Scheme == "rediss"
	r.Password, _ = u.User.Password()
	db := strings.TrimPrefix(u.Path, "/")
	switch path := cmp.Or(u.Opaque, u.Path); {
	case u.Scheme == "unix" && u.Host == "" && path != "":
		r.Address, db = config.Address{Network: "unix", Addr: resolvePath(path, dir)}, strings.TrimPrefix(u.RawQuery, "db=")
	case (u.Scheme == "redis" || r.TLS) && u.Hostname() != "" && u.RawQuery == "":
		port := cmp.Or(u.Port(), "6379")
		if n, err := strconv.ParseUint(port, 10, 16); err != nil || n == 0 {
			return r, fmt.Errorf("has a port that is not from 1 to %d", 1<<16-1)
		}
		r.Address = config.Address{Network: "tcp", Addr: net.JoinHostPort(u.Hostname(), port)}
	default:
		return r, errRedisURL
	}
	if r.DB, err = strconv.Atoi(cmp.Or(db, "0")); err != nil || r.DB < 0 {
		return r, errRedisURL
	}
	return r, nil
}
