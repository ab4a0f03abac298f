package manager

import (
	"bytes"
	"slices"
	"strings"

	"larder/internal/control/cluster/message"
	"larder/internal/control/setup"
	"larder/internal/flow/route"
	"larder/internal/store/cache"
)

// planExpiry serves ti-pagecache's expireCache, which takes what starts with a key or matches it as an Ant pattern.
func planExpiry(setup *setup.Setup, order message.Message) (plan, error) {
	keys, err := order.CacheKeys()
	if err != nil {
		return nil, err
	}
	var matchers []matcher
	for _, key := range keys {
		matchers = append(matchers, both(byMethod(key.Method), likeKey(key.Path, setup.Table())))
	}
	match := func(l *cache.Label) bool { return slices.ContainsFunc(matchers, func(m matcher) bool { return m(l) }) }
	zones := plan{}
	for _, zone := range setup.Config().Zones {
		if !zone.KV {
			zones[zone] = cache.Purge{Match: match}
		}
	}
	return zones, nil
}

// byMethod reads the letter that follows the fingerprint in every key.
func byMethod(method string) matcher {
	return func(l *cache.Label) bool { return len(l.Key) > 8 && l.Key[8] == method[0] }
}

// likeKey takes "/path&a=1&b=2" to mean these parameters in any order, of which the last may be cut short.
func likeKey(key string, table *route.Table) matcher {
	path, params, hasParams := strings.Cut(key, "&")
	if !hasParams {
		return either(withPrefix(key, table), onPath(route.Glob(key)))
	}
	wanted := strings.Split(decoded(params), "&")
	return both(atPath(path), func(l *cache.Label) bool {
		query := []byte("&" + decoded(string(l.Query)) + "&")
		for i, pair := range wanted {
			if i < len(wanted)-1 {
				pair += "&"
			}
			if !bytes.Contains(query, []byte("&"+pair)) {
				return false
			}
		}
		return true
	})
}
