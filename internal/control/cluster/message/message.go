// Package message is the format of the entries in a cluster's stream: flat fields, which a person can type.
package message

import (
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strconv"
	"strings"
)

// Version is the format's. An entry without the field v has this one.
const Version = "1"

// MaxSize bounds the names and values of one entry together.
const MaxSize = 256 << 10

// The values of the field op. The last four are ti-pagecache's.
const (
	Begin      = "begin" // the first entry of an epoch, which asks for nothing
	Purge      = "purge"
	PurgeURL   = "purge_url"
	Adjust     = "adjust"
	PutRule    = "put_rule"
	DeleteRule = "delete_rule"

	SaveOrUpdateRule = "saveOrUpdateRule"
	DeleteRuleByKey  = "deleteRule"
	ExpireCache      = "expireCache"
	ReloadAll        = "reloadAll"
)

// Selectors are the fields that choose objects for a purge, in the order of precedence that they have as headers.
var Selectors = []string{"name", "tag", "prefix", "glob", "path", "regex"}

// A grammar is the fields of one op, apart from those that all may have.
type grammar struct{ required, optional []string }

var (
	envelope = []string{"v", "op", "from", "id", "delay"}
	grammars = map[string]grammar{
		Begin:            {},
		Purge:            {nil, append([]string{"host", "mode", "soft"}, Selectors...)},
		PurgeURL:         {[]string{"url"}, []string{"headers", "client", "soft"}},
		Adjust:           {[]string{"name"}, []string{"state", "ttl"}},
		PutRule:          {[]string{"name", "rule"}, nil},
		DeleteRule:       {[]string{"name"}, nil},
		SaveOrUpdateRule: {[]string{"rule"}, []string{"route"}},
		DeleteRuleByKey:  {[]string{"key"}, nil},
		ExpireCache:      {[]string{"keys"}, nil},
		ReloadAll:        {},
	}
	choices = map[string][]string{"mode": {"cache", "nosql"}, "soft": {"true", "false"}, "state": {"enable", "disable"}}
)

// A Message is the fields of an entry. All but Check are for one that has passed Check.
type Message map[string]string

// New returns a message with these names and values, less those whose value is empty.
func New(op string, fields ...string) Message {
	m := Message{"v": Version, "op": op}
	for pair := range slices.Chunk(fields, 2) {
		if pair[1] != "" {
			m[pair[0]] = pair[1]
		}
	}
	return m
}

// Parse reads the names and values of an entry. After an error it returns those that it could read.
func Parse(fields []string) (Message, error) {
	m := Message{}
	for pair := range slices.Chunk(fields, 2) {
		if _, repeated := m[pair[0]]; repeated || len(pair) < 2 {
			return m, fmt.Errorf("the field %.40q must have one value", pair[0])
		}
		m[pair[0]] = pair[1]
	}
	return m, m.Check()
}

// Fields is the inverse of Parse.
func (m Message) Fields() (fields []string) {
	for _, name := range slices.Sorted(maps.Keys(m)) {
		fields = append(fields, name, m[name])
	}
	return fields
}

// Size is what MaxSize bounds.
func (m Message) Size() (n int) {
	for name, value := range m {
		n += len(name) + len(value)
	}
	return n
}

// Check refuses unknown and empty fields: a purge would be wider without the one that was meant.
func (m Message) Check() error {
	if v, set := m["v"]; set && v != Version {
		return fmt.Errorf("its format has version %.20q, and this program reads version %s", v, Version)
	}
	if m.Size() > MaxSize {
		return fmt.Errorf("it is larger than %d bytes", MaxSize)
	}
	g, known := grammars[m.Op()]
	if !known {
		return fmt.Errorf("op: %.40q is none of %s", m.Op(), strings.Join(slices.Sorted(maps.Keys(grammars)), ", "))
	}
	for name, value := range m {
		switch {
		case !slices.Contains(envelope, name) && !slices.Contains(g.required, name) && !slices.Contains(g.optional, name):
			return fmt.Errorf("%s has no field %.40q", m.Op(), name)
		case value == "":
			return fmt.Errorf("%s: is empty", name)
		case choices[name] != nil && !slices.Contains(choices[name], value):
			return fmt.Errorf("%s: %.40q is neither %s", name, value, strings.Join(choices[name], " nor "))
		}
	}
	for _, name := range g.required {
		if m[name] == "" {
			return fmt.Errorf("%s: is missing", name)
		}
	}
	if _, err := strconv.ParseUint(m["delay"], 10, 48); err != nil && m["delay"] != "" {
		return errors.New("delay: must be a number of milliseconds")
	}
	return m.checkMeaning()
}

func (m Message) checkMeaning() (err error) {
	switch m.Op() {
	case Purge:
		selectors := len(slices.DeleteFunc(slices.Clone(Selectors), func(name string) bool { return m[name] == "" }))
		if selectors > 1 || selectors == 0 && m["host"] == "" {
			return fmt.Errorf("say what to purge, with host or one of these: %s", strings.Join(Selectors, ", "))
		}
	case PurgeURL:
		if _, err := netip.ParseAddr(m["client"]); err != nil && m["client"] != "" {
			return errors.New("client: must be an IP address")
		}
		_, err = m.Request()
	case Adjust:
		if m["state"] == "" && m["ttl"] == "" {
			return errors.New("there is nothing to change; add state or ttl")
		}
	case PutRule, SaveOrUpdateRule:
		_, err = m.Document()
	case DeleteRuleByKey:
		_, err = m.RuleKey()
	case ExpireCache:
		_, err = m.CacheKeys()
	}
	return err
}

// Op says what kind of message it is.
func (m Message) Op() string { return m["op"] }

// Soft reports whether a purge makes objects stale instead of removing them.
func (m Message) Soft() bool { return m["soft"] == "true" }

// Delay is how many milliseconds the message waited before it was sent.
func (m Message) Delay() int64 {
	delay, _ := strconv.ParseInt(m["delay"], 10, 64)
	return delay
}

// Selector returns the field by which a purge chooses, or nothing if it goes by the host alone.
func (m Message) Selector() (by, value string) {
	for _, name := range Selectors {
		if m[name] != "" {
			return name, m[name]
		}
	}
	return "", ""
}

// Meaning is the same for messages that ask for the same.
func (m Message) Meaning() string {
	bare := maps.Clone(m)
	maps.DeleteFunc(bare, func(name, _ string) bool { return name != "op" && slices.Contains(envelope, name) })
	return fmt.Sprintf("%q", bare.Fields())
}
