package load

import (
	"strconv"
	"strings"
	"time"

	"larder/internal/config"
	"larder/internal/rules/policy"
	"larder/internal/store/zone"
)

// ParseRule reads a rule for one of c's routes from decoded JSON that has the keys of a [[route.rule]]. Its condition
// may name c's tests, but can read neither files nor the environment. c has a Manager or a StateDir. An error is of
// type Errors.
func ParseRule(c *config.Config, route *config.Route, name string, document map[string]any) (*config.Rule, error) {
	if _, err := parseName(name); err != nil {
		return nil, Errors{{Key: "name", Message: err.Error()}}
	}
	l := loader{acls: *c.ACLs}
	v := value{raw: document, set: true, kind: "route.rule", at: &place{}, source: &source{}}
	t := v.table()
	rule := l.readRule(t, route, name)
	if rule.Name != name {
		t.get("name").fail("is %q, but the rule is being given the name %q; make them the same, or leave it out", rule.Name, name)
	}
	if len(v.source.errors) > 0 {
		return nil, v.source.errors
	}
	return rule, nil
}

// WithTTL returns a copy of r with the lifetime that text gives, which is "auto" or a time.
func WithTTL(r *config.Rule, text string) (*config.Rule, error) {
	changed := *r
	changed.Policy.TTL = 0
	v := value{raw: text, set: true, key: "ttl", at: &place{}, source: &source{}}
	if readTTL(v, &changed.Policy); len(v.source.errors) > 0 {
		return nil, v.source.errors
	}
	return &changed, nil
}

// Document returns a rule of the route r under the file's keys, with defaults spelt out, in the form that ParseRule reads.
func Document(r *config.Route, rule *config.Rule) map[string]any {
	d := document{
		"name": rule.Name, "enabled": rule.Enabled, "key": formatKey(rule.Key, r.KV), "ttl": TTLWord(rule),
		"memory": rule.Place.Memory, "disk": DiskWord(rule.Place.Disk),
	}
	d.text("if", rule.IfText)
	d.text("unless", rule.UnlessText)
	d.text("path", rule.Path)
	d.text("cache_control", rule.Policy.CacheControl)
	d.params("param_in", rule.ParamIn)
	d.params("param_not_in", rule.ParamNotIn)
	d.instant("start", rule.Start)
	d.instant("end", rule.End)
	if !r.KV {
		d["methods"] = formatMethods(rule.Methods)
		d["wait"] = formatSwitchOrTime(rule.Wait, rule.WaitTimeout)
		d.policy(&rule.Policy)
	}
	return d
}

// TTLWord returns the value of a rule's ttl key.
func TTLWord(rule *config.Rule) string {
	if rule.Policy.Auto {
		return "auto"
	}
	return formatTime(rule.Policy.TTL)
}

// DiskWord returns the value of a rule's disk key that means mode.
func DiskWord(mode zone.DiskMode) string {
	return [...]string{zone.DiskOff: "off", zone.DiskBehind: "sync", zone.DiskThrough: "on"}[mode]
}

// document leaves out the keys that are unset.
type document map[string]any

func (d document) text(key, text string) {
	if text != "" {
		d[key] = text
	}
}

func (d document) instant(key string, t time.Time) {
	if !t.IsZero() {
		d[key] = t.Format(time.RFC3339Nano)
	}
}

func (d document) params(key string, params []config.ParamValues) {
	table := map[string]any{}
	for _, p := range params {
		table[p.Name], d[key] = p.Values, table
	}
}

func (d document) policy(o *policy.Options) {
	if o.Auto && o.DefaultTTL > 0 {
		d["default_ttl"] = formatTime(o.DefaultTTL)
	}
	if o.AllCodes {
		d["codes"] = "all"
	} else if o.Codes != nil {
		d["codes"] = o.Codes
	}
	if d["extend"] = false; o.Extends() {
		d["extend"] = o.Extend
	}
	d["heuristic"] = formatSwitchOrTime(false, o.Heuristic)
	d["inactive"] = formatSwitchOrTime(false, o.Inactive)
	d["use_stale"] = formatSwitchOrTime(o.UseStale, o.StaleFor)
	if o.StaleIfError > 0 { // a node of an earlier release would refuse the key
		d["stale_if_error"] = formatTime(o.StaleIfError)
	}
	d["set_cookie"] = [...]string{policy.CookiePass: "pass", policy.CookieStrip: "strip", policy.CookieStore: "store"}[o.SetCookie]
	d["force"], d["client_refresh"], d["etag"], d["last_modified"] = o.Force, o.ClientRefresh, o.ETag, o.LastModified
}

func formatSwitchOrTime(on bool, limit time.Duration) any {
	if limit > 0 {
		return formatTime(limit)
	}
	return on
}

// formatTime spells a time with the largest unit that divides it.
func formatTime(d time.Duration) string {
	if d == 0 {
		return "0"
	}
	for _, unit := range []string{"d", "h", "m", "s"} {
		if d%timeUnits[unit] == 0 {
			return strconv.FormatInt(int64(d/timeUnits[unit]), 10) + unit
		}
	}
	return strconv.FormatFloat(float64(d)/float64(time.Millisecond), 'f', -1, 64) + "ms"
}

func formatMethods(set config.Methods) (names []string) {
	if set&config.MethodGet != 0 {
		names = append(names, "GET")
	} else if set&config.MethodHead != 0 {
		names = append(names, "HEAD")
	}
	if set&config.MethodPost != 0 {
		names = append(names, "POST")
	}
	if set&config.MethodPut != 0 {
		names = append(names, "PUT")
	}
	if set&config.MethodQuery != 0 {
		names = append(names, "QUERY")
	}
	return names
}

func formatKey(key []config.KeyPart, kv bool) string {
	words := make([]string, len(key))
	for i, part := range key {
		if words[i] = keyWords[part.Kind] + part.Name; kv && part.Kind == config.KeyMethod {
			words[i] = "GET"
		}
	}
	return strings.Join(words, ".")
}
