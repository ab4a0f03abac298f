package load

import "larder/internal/config"

// Flags holds the command-line options that stand in for a file, as typed. All
// but Upstream may be empty.
type Flags struct {
	Upstream, Listen, Memory, Dir, Host string
}

// flagNames gives the option behind each key that FromFlags sets.
var flagNames = map[string]string{
	"upstream.origin.servers": "-upstream",
	"upstream.origin.host":    "-host",
	"listener.bind":           "-listen",
	"zone.default.memory":     "-memory",
	"zone.default.dir":        "-dir",
}

// FromFlags returns the configuration with one route and one rule, which caches
// by RFC 9111, and the manager for loopback clients.
// An error is of type Errors, with options in place of keys.
func FromFlags(flags Flags) (*config.Config, error) {
	type object = map[string]any
	upstream, zone := object{"servers": flags.Upstream}, object{}
	document := object{
		"manager":  object{},
		"zone":     object{defaultZone: zone},
		"upstream": object{"origin": upstream},
		"route":    []object{{"name": "site", "upstream": "origin", "rule": []object{{"name": "all"}}}},
	}
	if flags.Host != "" {
		upstream["host"] = flags.Host
	}
	if flags.Listen != "" {
		document["listener"] = []object{{"bind": flags.Listen}}
	}
	if flags.Memory != "" {
		zone["memory"] = flags.Memory
	}
	if flags.Dir != "" {
		zone["dir"] = flags.Dir
	}
	src := &source{dir: "."}
	cfg := readConfig(value{raw: document, set: true, at: &place{}, source: src})
	if len(src.errors) == 0 {
		return cfg, nil
	}
	for i, e := range src.errors {
		src.errors[i].Key = flagNames[e.Key]
	}
	return nil, src.errors
}
