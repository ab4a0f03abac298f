package load

import (
	"fmt"
	"mime"
	"slices"
	"strconv"
	"strings"

	"larder/internal/config"
	"larder/internal/rules/action"
	"larder/internal/rules/policy"
)

func (l *loader) readRoute(t *table) {
	defer t.done()
	route := &config.Route{Index: len(l.Routes)}
	route.Name = l.routes.declareNamed(t, "route"+strconv.Itoa(route.Index+1), route)
	route.Hosts = parsedList(t.get("hosts").filledList(), parseHostPattern)
	route.Listeners = parsedList(t.get("listeners").filledList(), l.findHTTPListener)
	route.If = l.routeCondition(t.get("if"))
	route.CacheKey, _ = parsed(t.get("cache_key"), parseName)
	route.MaxBody = t.get("max_body").size(0, 0, 1<<40)
	if route.KV = t.get("kv").toggle(false); route.KV {
		checkValueRoute(t)
	} else {
		l.readSources(t, route)
		readCompression(t, route)
	}
	requestActions := t.get("request")
	route.Request = l.readActions(requestActions, action.CompileRequest)
	route.Response = l.readActions(t.get("response"), action.CompileResponse)
	l.chooseZone(t.get("zone"), route)
	for i, rule := range t.get("rule").tables() {
		route.Rules = append(route.Rules, l.readRule(rule, route, route.Name+"-"+strconv.Itoa(i+1)))
	}
	l.checkCookies(route, requestActions)
	l.Routes = append(l.Routes, route)
}

// readSources reads where a route's responses come from: an upstream, a memcached pool, or a pool and its fallback.
func (l *loader) readSources(t *table, route *config.Route) {
	pool, key, contentType := t.get("memcached"), t.get("memcached_key"), t.get("content_type")
	if pool.set {
		route.Memcached, _ = parsed(pool, l.pools.find)
		route.MemcachedKey, _ = parsed(key, l.parseMemcachedKey)
		if route.ContentType, _ = parsed(contentType, parseContentType); !contentType.set {
			route.ContentType = "text/html; charset=utf-8"
		}
	} else {
		t.require("upstream", `"NAME"`)
		refuseSet(`is for pages from memcached; remove it, or add memcached = "NAME"`, key, contentType)
	}
	route.Upstream, _ = parsed(t.get("upstream"), l.upstreams.find)
}

func parseContentType(text string) (string, error) {
	kind, _, err := mime.ParseMediaType(text)
	if err != nil || !strings.Contains(kind, "/") || strings.Contains(kind, "*") {
		return "", fmt.Errorf(`%q is not a media type; write it as in "application/json" or "text/html; charset=utf-8"`, text)
	}
	return parseHeaderText(text)
}

func readCompression(t *table, route *config.Route) {
	codings := [...]policy.Coding{policy.Zstd, policy.Gzip}
	compress := t.get("compress")
	if on, isSwitch := compress.asSwitch(); on {
		compress.fail(`takes the codings to offer; write ["zstd", "gzip"]`)
	} else if !isSwitch {
		for _, item := range compress.list() {
			if coding := codings[item.choice(0, "zstd", "gzip")]; !slices.Contains(route.Compress, coding) {
				route.Compress = append(route.Compress, coding)
			}
		}
	}
	types := t.get("compress_types")
	if route.CompressTypes = parsedList(types.filledList(), parseTypePattern); !types.set {
		route.CompressTypes = policy.DefaultCompressTypes()
	}
}

// parseTypePattern accepts the patterns of policy.MatchType.
func parseTypePattern(text string) (string, error) {
	pattern := strings.ToLower(text)
	kind, subtype, _ := strings.Cut(pattern, "/")
	isType := isToken(kind) && isToken(subtype) && (pattern == "*/*" || strings.Count(pattern, "*") <= 1)
	isSuffix := len(pattern) > 1 && pattern[0] == '+' && isToken(pattern) && !strings.Contains(pattern, "*")
	if !isType && !isSuffix {
		return "", fmt.Errorf(`%q is not a media type; write it as in "application/json", "text/*" or "+xml"`, text)
	}
	return pattern, nil
}
