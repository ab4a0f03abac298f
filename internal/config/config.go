// Package config holds the types of a resolved configuration: defaults are filled in, names are
// replaced by pointers, and conditions are compiled. Package load makes one from a file or from
// flags. A Config is never written to after that, so every loop may share it.
package config

import (
	"crypto/tls"
	"log/slog"
	"net/netip"
	"slices"
	"strings"
	"time"

	"larder/internal/config/certs"
	"larder/internal/rules/acl"
	"larder/internal/rules/action"
	"larder/internal/rules/policy"
	"larder/internal/store/zone"
)

// Config is a whole, checked configuration. Every list is in the order of the
// file, and each element's Index is its place in that list.
type Config struct {
	Server    Server
	Log       Log
	Listeners []*Listener // at least one
	Zones     []*Zone     // those declared, then "default" and "kv" if a route uses them undeclared
	Upstreams []*Upstream
	Memcached []*Memcached
	Routes    []*Route // none only if every listener is TCP; the first that matches takes the request
	Manager   *Manager // nil: the manager and the purge method are off
	Cluster   *Cluster // nil: the node stands alone

	ACLs         *acl.Scope           // sealed, for rules that are read later; nil if there can be none
	Certificates []*certs.Certificate // of all listeners
	Notices      []string             // on the directives of another program's file
	Cautions     []string             // on settings that are valid, and likely to do harm
}

// Warnings returns what is wrong at this time, and yet no reason to refuse the configuration.
func (c *Config) Warnings(now time.Time) (warnings []string) {
	warnings = slices.Concat(c.Notices, c.Cautions)
	for _, certificate := range c.Certificates {
		if warning := certificate.Warning(now); warning != "" && !slices.Contains(warnings, warning) {
			warnings = append(warnings, warning)
		}
	}
	return warnings
}

// OwnTrust returns the TLS settings for a client of one of the listeners, or nil if that has no TLS.
func (c *Config) OwnTrust(listener *Listener) *tls.Config {
	if listener.TLS == nil {
		return nil
	}
	return certs.Pinned(c.Certificates)
}

// Manager says where the manager API is, and who may use it and the purge method.
type Manager struct {
	URI         string // a normalised path other than "/", without a final slash
	PurgeMethod string
	Allow       []netip.Prefix // at least one
	Token       string         // empty: none is needed
	// Listener is the last of Config.Listeners, and serves the manager alone. With nil, every listener serves it.
	Listener *Listener
}

// Server holds the limits of the whole process.
type Server struct {
	Loops           int // 0: one per CPU
	MaxConnections  int // 0: from the open-file limit
	MaxHeaderSize   int
	MaxBufferedBody int           // the longest request body that keys, conditions and actions read
	HeaderTimeout   time.Duration // positive
	ClientTimeout   time.Duration // positive
	Batch           bool
	DrainTimeout    time.Duration // 0: open connections are closed at once
	TrustedProxies  []netip.Prefix
	StateDir        string // empty: changes to rules end with the process
	Process
}

// Process says how the process settles in once it has its sockets. An empty field leaves that as it is.
type Process struct {
	PIDFile, WorkDir, Chroot string
	User                     string // "NAME" or "NAME:GROUP", by name or number
}

// Log says where the logs go and what they hold.
type Log struct {
	Level  slog.Level
	File   string // empty: standard error
	Access string // empty: there is no access log; "-": standard output
	JSON   bool
}

// Address is a socket address in the form that net.Listen and net.Dial take.
type Address struct {
	Network string // "tcp" or "unix"
	Addr    string // "host:port" with the host unresolved, ":port" for every interface, or a path
}

// String returns the address as the file would spell it.
func (a Address) String() string {
	if a.Network == "unix" {
		return "unix:" + a.Addr
	}
	if port, ok := strings.CutPrefix(a.Addr, "unix:"); ok {
		return "UNIX:" + port // a host of that name, which in lower case would read as a socket
	}
	return a.Addr
}

// Listener is a socket that accepts clients.
type Listener struct {
	Index    int
	Name     string // may be empty
	Bind     Address
	TCP      bool      // it relays bytes, and no route sees its clients
	Upstream *Upstream // nil unless TCP; it has no StickyCookie, and hashes nothing but the source
	// ProxyProtocol makes connections start with a PROXY header, which is believed from
	// Server.TrustedProxies, or from everyone if there are none.
	ProxyProtocol bool
	TLS           *tls.Config // nil: clear text
}

// Zone is one store of cached objects.
type Zone struct {
	Index        int
	Name         string
	Memory       int64
	PartSize     int        // at most a quarter of Memory, and of Disk
	Dir          string     // empty: no disk tier
	Disk         int64      // 0 if and only if Dir is empty
	Shared       *Memcached // nil: no shared tier; else there is a cluster, and the zone is not KV
	VerifyAlways bool       // nothing is sent from the disk's files unread
	KV           bool       // key-value routes use it, and so no other route does
}

// DefaultMaxRefreshes is also the bound for a memcached pool without an upstream.
const DefaultMaxRefreshes = 64

// Upstream is a group of interchangeable origin servers.
type Upstream struct {
	Index          int
	Name           string
	Servers        []Origin      // at least one
	ConnectTimeout time.Duration // positive
	Timeout        time.Duration // positive
	Retries        int
	Host           string // sent as Host; empty: the client's is passed on
	Balance        Balance
	Check          *Check        // nil: no active checks
	StickyCookie   string        // the cookie's name; empty: none
	SendProxy      int           // the version of the PROXY header that opens each connection; 0: none
	NoReuse        bool          // a connection that has served one client is not kept for another
	MaxQueue       int           // how many may wait for a server that is at its MaxConnections; 0: none may
	MaxRefreshes   int           // how many fetches that no client waits for may be under way; at least 1
	QueueTimeout   time.Duration // positive
	TunnelTimeout  time.Duration // positive; the idle limit of upgraded and TCP connections
}

// Balance says how an Upstream chooses a server.
type Balance struct {
	Kind   BalanceKind
	Header string // for BalanceHeader, in lower case
}

// BalanceKind is a method of choosing a server.
type BalanceKind uint8

// The methods, named as in the file.
const (
	BalanceRoundRobin BalanceKind = iota
	BalanceLeastConn
	BalanceRandom
	BalanceSource
	BalanceURI
	BalanceHeader
	BalanceRendezvous
)

// Check is an active health check, which each server of an Upstream gets.
type Check struct {
	Path              string        // a request target in origin form; empty: a TCP connect
	Interval, Timeout time.Duration // positive
	Fall, Rise        int           // at least 1
	Host              string        // with Path: its own or else the upstream's; empty: the server's address
	Status            []int         // with Path: every status that passes, in order
}

// Origin is one server of an Upstream.
type Origin struct {
	Name           string // the address unless the file gives one
	Address        Address
	TLS            *tls.Config // nil: clear text
	Weight         int         // at least 1
	Backup         bool
	Down           bool
	MaxConnections int           // 0: no limit
	MaxFails       int           // 0: failures never take it out
	FailTimeout    time.Duration // positive
}

// Memcached is a pool of memcached servers, over which keys are placed as the Perl clients place them.
type Memcached struct {
	Index                   int
	Name                    string
	Servers                 []MemcachedServer // at least one; their order decides placement
	KetamaPoints            int               // 0: basic placement, and the scaled weights round to a sum of at least 1; else each server has a point
	WeightScale             float64           // positive
	Namespace               string            // printable ASCII without spaces, with room left for a key
	HashNamespace           bool
	ConnectTimeout, Timeout time.Duration // positive
}

// MemcachedServer is one server of a Memcached pool.
type MemcachedServer struct {
	Address     Address // as written, since it is hashed: the host keeps its case, and a path may be relative
	Dial        Address // where to connect: a relative path is taken from the file's directory
	Weight      float64 // positive; as written, so not divided by WeightScale
	Down        bool
	MaxFails    int           // 0: failures never take it out
	FailTimeout time.Duration // positive
}

// Route sends the requests that it matches to an upstream, through its rules, or keeps values for them.
type Route struct {
	Index int
	Name  string
	// Hosts are lower case, without port or final dot: "example.com",
	// "*.example.com" or "[::1]". Empty matches every host.
	Hosts        []string
	Listeners    []*Listener      // empty: every listener
	If           *acl.Cond        // nil: always; it never tests the response
	KV           bool             // it stores what clients write
	Upstream     *Upstream        // nil with KV; with Memcached it is the fallback, and may be nil
	Memcached    *Memcached       // the pool that is asked first; may be nil, and is with KV
	MemcachedKey *action.Template // with Memcached; nil: the path and query. It reads neither body nor response
	ContentType  string           // with Memcached: for a path whose extension gives no type
	Zone         *Zone            // never nil, since a rule may be added at any time
	MaxBody      int64            // the longest request body; 0: no limit
	CacheKey     string           // stands in for the host in keys, unless empty
	// Compress lists the codings on offer, the preferred one first.
	Compress          []policy.Coding
	CompressTypes     []string     // lower case
	Request, Response *action.List // nil: none
	Rules             []*Rule
}

// Rule says which requests of a route are cached, under what key and for how long.
type Rule struct {
	Name               string // unique in the Config
	Enabled            bool
	If                 *acl.Cond // nil: always; an "unless" is held negated
	IfText, UnlessText string    // as written; at most one is set
	Path               string    // a valid Ant pattern; empty: every path
	Methods            Methods
	// ParamIn and ParamNotIn are sorted by name.
	ParamIn, ParamNotIn []ParamValues
	Start, End          time.Time // zero: open on that side
	Key                 []KeyPart // at least one
	Policy              policy.Options
	Wait                bool          // misses on one key share a fetch
	WaitTimeout         time.Duration // with Wait; 0: for as long as the fetch takes
	Place               zone.Place    // zero: the rule stores nothing; Disk is off unless the zone has a Dir
}

// Methods is the set of request methods that a rule covers.
type Methods uint8

// The methods that can be cached. A set with MethodGet also has MethodHead,
// since HEAD is answered from what GET stored.
const (
	MethodGet Methods = 1 << iota
	MethodHead
	MethodPost
	MethodPut
	MethodQuery

	// MethodsWithBody are cached only under a key that has the body.
	MethodsWithBody = MethodPost | MethodPut | MethodQuery
)

// ParamValues names a query parameter and values to compare it with, both
// without percent-encoding.
type ParamValues struct {
	Name   string
	Values []string
}

// KeyPart is one component of a cache key.
type KeyPart struct {
	Kind KeyKind
	Name string // for KeyHeader (in lower case), KeyCookie and KeyParam
}

// KeyKind says what a KeyPart takes from the request.
type KeyKind uint8

// The components of a key, named as in the file.
const (
	KeyMethod KeyKind = iota
	KeyScheme
	KeyHost
	KeyURI
	KeyPath
	KeyDelimiter
	KeyQuery
	KeySortedQuery
	KeyBody
	KeyHeader
	KeyCookie
	KeyParam
)
