package message

import (
	"cmp"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"time"
	"unicode"
)

// This file reads ti-pagecache's commands. A rule is known there by its method and URL, as in "GET/brand/*.htm", and an
// object by the same with its parameters, as in "GET/brand/detail.htm&brandId=1".

// A Key is one of ti-pagecache's, or the start of one.
type Key struct{ Method, Path string }

func parseKey(text string) (Key, error) {
	at := strings.IndexByte(text, '/')
	if at < 0 || text[:at] != "GET" && text[:at] != "POST" {
		return Key{}, fmt.Errorf("%.80q is not GET or POST and a path, as in GET/brand/detail.htm", text)
	}
	return Key{text[:at], text[at:]}, nil
}

// RuleName is the name that a rule with this key gets.
func (k Key) RuleName() string {
	words := strings.FieldsFunc(k.Method+k.Path, func(r rune) bool {
		return r > unicode.MaxASCII || !unicode.IsLetter(r) && !unicode.IsDigit(r)
	})
	sum := sha256.Sum256([]byte(k.Method + k.Path))
	return fmt.Sprintf("%.80s-%x", strings.Join(words, "-"), sum[:4])
}

// RuleKey returns the key of the rule that a saveOrUpdateRule or a deleteRule is about.
func (m Message) RuleKey() (Key, error) {
	if m.Op() == DeleteRuleByKey {
		return parseKey(m["key"])
	}
	rule, err := m.pageRule()
	if err != nil {
		return Key{}, err
	}
	return parseKey(strings.ToUpper(rule.Method) + rule.URL)
}

// CacheKeys returns what an expireCache names, in a JSON list or alone.
func (m Message) CacheKeys() (keys []Key, _ error) {
	texts := []string{m["keys"]}
	if strings.HasPrefix(m["keys"], "[") && (json.Unmarshal([]byte(m["keys"]), &texts) != nil || len(texts) == 0) {
		return nil, errors.New("keys: must be one key, or a JSON list of some")
	}
	for _, text := range texts {
		key, err := parseKey(text)
		if err != nil {
			return nil, err
		}
		keys = append(keys, key)
	}
	return keys, nil
}

// pageRule has the properties of a PageCacheRule.
type pageRule struct {
	Method, URL                   string
	TimeToLiveSeconds             *uint32
	ParamKeys                     []string
	ParamValueIn, ParamValueNotIn map[string][]any
	Status, StartDate, EndDate    any
	CacheCtrolScope               string
	CacheCtrolSecondCheckType     string
	MaxAgeOfCacheCtrol            *uint32
	SmaxAgeOfCacheCtrol           *uint32
}

func (m Message) pageRule() (rule pageRule, _ error) {
	decoder := json.NewDecoder(strings.NewReader(m["rule"]))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&rule); err != nil {
		return rule, fmt.Errorf("rule: %w", err)
	}
	if rule.TimeToLiveSeconds == nil {
		return rule, errors.New("rule: timeToLiveSeconds is missing")
	}
	return rule, nil
}

// statuses are by how they print, which for an absent one is "<nil>".
var statuses = map[string]bool{"<nil>": true, "1": true, "true": true, "enabled": true, "0": false, "false": false, "disabled": false}

func (m Message) translateRule() ([]byte, error) {
	key, err := m.RuleKey()
	if err != nil {
		return nil, err
	}
	rule, _ := m.pageRule() // RuleKey has read it
	enabled, known := statuses[strings.ToLower(fmt.Sprint(rule.Status))]
	if !known {
		return nil, errors.New(`rule: status must be "enabled" or "disabled", or 1 or 0`)
	}
	document := map[string]any{
		"path": key.Path, "methods": key.Method, "ttl": *rule.TimeToLiveSeconds, "key": rule.key(key.Method), "enabled": enabled,
	}
	for name, value := range map[string]any{
		"route": m["route"], "start": instant(rule.StartDate), "end": instant(rule.EndDate), "cache_control": rule.cacheControl(),
	} {
		if value != nil && value != "" {
			document[name] = value
		}
	}
	for name, values := range map[string]map[string][]any{"param_in": rule.ParamValueIn, "param_not_in": rule.ParamValueNotIn} {
		if len(values) > 0 {
			document[name] = values
		}
	}
	return json.Marshal(document)
}

func (r *pageRule) key(method string) string {
	key := "method.scheme.host.uri"
	if len(r.ParamKeys) > 0 {
		key = "method.scheme.host.path.param_" + strings.Join(r.ParamKeys, ".param_")
	}
	if method == "POST" {
		key += ".body"
	}
	return key
}

// instant takes Java's milliseconds, and leaves anything else for the rule's reader to judge.
func instant(date any) any {
	if millis, ok := date.(float64); ok {
		return time.UnixMilli(int64(millis)).UTC().Format(time.RFC3339Nano)
	}
	return date
}

// directives are the names of Java constants that are not spelt as in HTTP.
var directives = map[string]string{
	"privatex": "private", "publicx": "public", "noCache": "no-cache", "noStore": "no-store",
	"mustRevalidate": "must-revalidate", "proxyRevalidate": "proxy-revalidate",
}

func (r *pageRule) cacheControl() string {
	var words []string
	for _, word := range []string{r.CacheCtrolScope, r.CacheCtrolSecondCheckType} {
		if word != "" {
			words = append(words, cmp.Or(directives[word], word))
		}
	}
	if r.MaxAgeOfCacheCtrol != nil {
		words = append(words, fmt.Sprint("max-age=", *r.MaxAgeOfCacheCtrol))
	}
	if r.SmaxAgeOfCacheCtrol != nil {
		words = append(words, fmt.Sprint("s-maxage=", *r.SmaxAgeOfCacheCtrol))
	}
	return strings.Join(words, ", ")
}
