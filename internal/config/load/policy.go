package load

import (
	"slices"
	"time"

	"larder/internal/rules/policy"
)

const defaultHeuristic = time.Hour

// readPolicy reads the keys of a rule that say what is stored and for how long.
func readPolicy(t *table) policy.Options {
	var o policy.Options
	readLifetime(t, &o)
	o.Codes, o.AllCodes = readCodes(t.get("codes"))
	o.Force = t.get("force").toggle(false)
	cookieModes := [...]policy.CookieMode{policy.CookiePass, policy.CookieStrip, policy.CookieStore}
	o.SetCookie = cookieModes[t.get("set_cookie").choice(0, "pass", "strip", "store")]
	o.ClientRefresh = t.get("client_refresh").toggle(false)
	o.UseStale, o.StaleFor = switchOrTime(t.get("use_stale"), false)
	o.StaleIfError = timeOrOff(t.get("stale_if_error"), 0)
	o.Extend = readExtend(t.get("extend"))
	o.Inactive = timeOrOff(t.get("inactive"), 0)
	o.ETag = t.get("etag").toggle(false)
	o.LastModified = t.get("last_modified").toggle(false)
	o.CacheControl, _ = parsed(t.get("cache_control"), parseHeaderText)
	return o
}

func readTTL(ttl value, o *policy.Options) {
	if o.Auto = !ttl.set || ttl.is("auto"); !o.Auto {
		o.TTL = ttl.duration(0, `, or "auto"`)
	}
}

func readLifetime(t *table, o *policy.Options) {
	readTTL(t.get("ttl"), o)
	defaultTTL := t.get("default_ttl")
	o.DefaultTTL = defaultTTL.positiveDuration(0, "")
	if defaultTTL.set && !o.Auto {
		defaultTTL.fail(`has no effect beside a fixed ttl; remove it, or write ttl = "auto"`)
	}
	o.Heuristic = timeOrOff(t.get("heuristic"), defaultHeuristic)
}

// timeOrOff reads a time for which 0 and false both mean off. True means def, if there is one.
func timeOrOff(v value, def time.Duration) time.Duration {
	on, isSwitch := v.asSwitch()
	switch {
	case !isSwitch:
		return v.duration(def, ", or false")
	case !on:
		return 0
	case def == 0:
		v.wrongType(`a time such as "1h", or false`)
	}
	return def
}

// switchOrTime reads a switch for which a time means on, with that limit.
func switchOrTime(v value, def bool) (on bool, limit time.Duration) {
	if !v.set {
		return def, 0
	}
	if on, ok := v.asSwitch(); ok {
		return on, 0
	}
	return true, v.positiveDuration(0, ", or true or false")
}

func readCodes(v value) (codes []int, all bool) {
	for _, item := range v.filledList() {
		if item.is("all") {
			all = true
		} else {
			codes = append(codes, item.integer(0, 200, 599))
		}
	}
	if all {
		return nil, true
	}
	slices.Sort(codes)
	return slices.Compact(codes), false
}

// readExtend reads four percentages of the lifetime: three spans at its end, in
// which requests must grow more frequent, and the grace that follows it.
func readExtend(v value) (extend [4]uint8) {
	if on, isSwitch := v.asSwitch(); on {
		return [4]uint8{33, 33, 33, 33}
	} else if isSwitch || !v.set {
		return extend
	}
	items := v.list()
	if len(items) != len(extend) {
		v.fail("must be true, false or a list of four percentages, as in [33, 33, 33, 33]")
		return extend
	}
	for i, item := range items {
		extend[i] = uint8(item.integer(1, 1, 99))
	}
	if sum := int(extend[0]) + int(extend[1]) + int(extend[2]); sum >= 100 {
		v.fail("the first three percentages add up to %d; they are parts of the lifetime, so keep the sum below 100", sum)
	}
	return extend
}
