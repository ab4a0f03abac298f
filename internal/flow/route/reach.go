package route

import (
	"bytes"
	"slices"
	"strings"

	"larder/internal/config"
)

// Fingerprint is what every key of the rule starts with. Rules that have the same one find each other's objects.
func (r *Rule) Fingerprint() [8]byte { return r.key.fingerprint }

// Fingerprints returns the fingerprint of each of the route's rules.
func (r *Route) Fingerprints() [][8]byte {
	prints := make([][8]byte, len(r.Rules))
	for i, rule := range r.Rules {
		prints[i] = rule.Fingerprint()
	}
	return prints
}

// KeyLacksHost reports whether one object of the rule answers for every host that its route takes.
func (r *Rule) KeyLacksHost() bool {
	return !r.keyHas(config.KeyPart{Kind: config.KeyHost}) && !r.keyHas(config.KeyPart{Kind: config.KeyHeader, Name: "host"})
}

// KeyLacksQuery reports whether one object of the rule may answer for queries that are spelt differently.
func (r *Rule) KeyLacksQuery() bool {
	return !r.keyHas(config.KeyPart{Kind: config.KeyURI}) && !r.keyHas(config.KeyPart{Kind: config.KeyQuery})
}

func (r *Rule) keyHas(part config.KeyPart) bool { return slices.Contains(r.key.parts, part) }

// SplitHost returns the name in an authority, without a final dot, and the digits of its port.
func SplitHost(authority []byte) (name, port []byte) {
	name, port = splitPort(authority)
	return bytes.TrimSuffix(name, []byte(".")), bytes.TrimPrefix(port, []byte(":"))
}

// TakesHost reports whether the route's hosts cover a name, which is in lower case and as SplitHost returns it.
func (r *Route) TakesHost(name string) bool {
	return len(r.Config.Hosts) == 0 || slices.ContainsFunc(r.Config.Hosts, func(host string) bool {
		suffix, wild := strings.CutPrefix(host, "*")
		return host == name || wild && strings.HasSuffix(name, suffix)
	})
}

// Glob compiles an Ant pattern that starts with a slash, as a rule's path does. The result is safe for concurrent use.
func Glob(pattern string) func(path []byte) bool { return newAntPattern(pattern).match }
