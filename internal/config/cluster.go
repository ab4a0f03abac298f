package config

import (
	"crypto/x509"
	"time"

	"larder/internal/config/certs"
)

// Cluster says through which Redis a node shares purges and rule changes with others.
type Cluster struct {
	Redis     Redis
	Namespace string
	Node      string // empty: from the host's name and the first listener
	Edge      bool   // it fetches from other nodes of the cluster
	History   int    // the entries that the stream keeps
	Queue     int    // the changes that may wait for Redis
	Timeout   time.Duration
}

// Redis is one server, the Sentinels that know one, or some nodes of a Redis Cluster.
type Redis struct {
	Addresses []Address // at least one
	RedisLogin
	Authorities      *x509.CertPool     // nil: the system's
	Certificate      *certs.Certificate // shown to Redis; may be nil
	Master           string             // not empty: Addresses are Sentinels
	SentinelUser     string
	SentinelPassword string
	Sharded          bool // Addresses are nodes of a Redis Cluster
}

// RedisLogin is what a URL says besides the address.
type RedisLogin struct {
	User, Password string
	DB             int
	TLS            bool
}
