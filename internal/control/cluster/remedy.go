package cluster

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/redis/go-redis/v9"
)

// permissions is what a node's user needs, as ACL SETUSER takes it. docs/cluster.md has the same line.
const permissions = "+eval +evalsha +time +get +set +expire +xadd +xread +xrange +xlen +xtrim +xinfo|stream " +
	"+hget +hmget +hgetall +hset +hdel +select +command +cluster|shards +cluster|slots +asking"

// permissionScript returns the commands on data that the user may not run. Redis does not say which one it has refused
// to a script, and a script that is stopped halfway is not undone.
var permissionScript = redis.NewScript(`
local k, denied = KEYS[1], {}
if not redis.acl_check_cmd then return denied end
for _, c in ipairs({
  {'time'}, {'get', k}, {'set', k, ''}, {'xadd', k, '*', '', ''}, {'xread', 'streams', k, '0'}, {'xrange', k, '-', '+'},
  {'xlen', k}, {'xtrim', k, 'maxlen', '0'}, {'xinfo', 'stream', k}, {'expire', k, '0'},
  {'hget', k, ''}, {'hmget', k, ''}, {'hgetall', k}, {'hset', k, '', ''}, {'hdel', k, ''},
}) do
  if not redis.acl_check_cmd(unpack(c)) then denied[#denied + 1] = '+' .. (c[1] == 'xinfo' and 'xinfo|stream' or c[1]) end
end
return denied`)

func (s *store) checkPermissions(ctx context.Context) error {
	denied, err := s.run(ctx, permissionScript, 0, []string{"stream"})
	if len(denied) > 0 {
		return fmt.Errorf("NOPERM the user lacks %s", strings.Join(denied, " "))
	}
	return err
}

// A mistake is an error that the operator has to mend.
type mistake struct {
	cause  error
	remedy string
}

// Error says only once what each of several servers has said on a line of its own.
func (m *mistake) Error() string {
	var text strings.Builder
	for line := range strings.Lines(m.cause.Error()) {
		if line = strings.TrimRight(line, ". \n") + "; "; !strings.Contains(text.String(), line) {
			text.WriteString(line)
		}
	}
	return text.String() + m.remedy
}

func (m *mistake) Unwrap() error { return m.cause }

// remedyOf is empty for anything but a mistake.
func remedyOf(err error) string {
	if m, ok := errors.AsType[*mistake](err); ok {
		return m.remedy
	}
	return ""
}

// explain adds the remedy to an error, if it has one.
func (s *store) explain(err error) error {
	if err == nil {
		return nil
	}
	says := func(words ...string) bool {
		for _, word := range words {
			if strings.Contains(err.Error(), word) {
				return true
			}
		}
		return false
	}
	remedy := s.tlsRemedy(err, says)
	if remedy == "" && says("all sentinels") {
		remedy = s.sentinelRemedy(says)
	} else if remedy == "" {
		remedy = s.serverRemedy(says)
	}
	if remedy == "" {
		return err
	}
	return &mistake{err, remedy}
}

// tlsRemedy also guesses why a server hangs up or is silent, but only one that has never answered. A server that
// refuses a certificate may close the connection before its alert is read.
func (s *store) tlsRemedy(err error, says func(...string) bool) string {
	hungUp := isHangUp(err) && !s.answered.Load()
	switch refused := hungUp || says("remote error: tls"); {
	case !s.config.TLS && hungUp:
		return "if this port of Redis speaks TLS, write its URL with rediss://"
	case !s.config.TLS:
	case says("x509: certificate signed by unknown authority"):
		return "set ca to the file of the authority that has signed Redis's certificate"
	case says("x509: certificate is valid for", "x509: cannot validate certificate for", "x509: certificate is not valid for any"):
		return "reach Redis by a name that its certificate has"
	case refused && s.certificate.Load() == nil:
		return "if Redis wants a client certificate, as it does by default, set cert and key"
	case refused:
		return "check that cert has not expired, and is from the authority in Redis's tls-ca-cert-file"
	case says("does not look like a TLS handshake"), errors.Is(err, context.DeadlineExceeded) && !s.answered.Load():
		return "if this port of Redis does not speak TLS, write its URL with redis://"
	}
	return ""
}

func (s *store) sentinelRemedy(says func(...string) bool) string {
	switch {
	case says("WRONGPASS", "NOAUTH", "without any password configured"):
		return "check sentinel_user and sentinel_password: the Sentinels do not get the user and password in the URL"
	case says("NOPERM"):
		return "allow sentinel_user +sentinel|get-master-addr-by-name +sentinel|sentinels +subscribe +ping &+switch-master &+replica-reconf-done"
	case says("unknown command"):
		return "this server is no Sentinel: list the Sentinels in redis, or remove sentinel_master"
	case says(redis.Nil.Error()):
		return fmt.Sprintf("the Sentinels know no master named %q: set sentinel_master to the name in their sentinel monitor line", s.config.Master)
	}
	return ""
}

func (s *store) serverRemedy(says func(...string) bool) string {
	switch {
	case says("WRONGPASS", "NOAUTH", "without any password configured", "unauthenticated"):
		if s.config.Master == "" { // a Sentinel refuses the master's password before it shows what it is
			return "check the user and password in the redis URL, or if that leads to a Sentinel, set sentinel_master"
		}
		return "check the user and password in the redis URL, which are the master's"
	case says("NOPERM", "The user executing the script", "ACL failure in script"):
		return "allow the user ~" + s.prefix + "* " + permissions
	case !s.config.Sharded && says("MOVED ", "SELECT is not allowed in cluster mode"):
		return "this server is a node of a Redis Cluster: set redis_cluster = true, and name no database"
	case says("cluster support disabled"):
		return "this server is not a Redis Cluster: list only the master, without redis_cluster, or list its Sentinels and set sentinel_master"
	case says("unknown command 'eval", "unknown command 'cluster'"):
		return "if this server is a Sentinel, set sentinel_master"
	case says("READONLY") && s.config.Master == "" && !s.config.Sharded:
		return "this server is a replica: name the master in redis, or list its Sentinels and set sentinel_master"
	case says("DB index is out of range"):
		return "name a database that Redis has in the redis URL"
	case says("OOM command not allowed"):
		return "raise Redis's maxmemory, or lower history"
	}
	return ""
}
