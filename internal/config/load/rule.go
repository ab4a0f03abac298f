package load

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"larder/internal/config"
	"larder/internal/store/zone"
)

// readRule reads one rule. It needs nothing of the route but its kind and its zone.
func (l *loader) readRule(t *table, route *config.Route, defaultName string) *config.Rule {
	defer t.done()
	rule := &config.Rule{}
	rule.Name = l.rules.declareNamed(t, defaultName, rule)
	rule.Enabled = t.get("enabled").toggle(true)
	l.readRuleCondition(t, rule)
	rule.Path, _ = parsed(t.get("path"), parseAntPath)
	rule.ParamIn = readParams(t.get("param_in").table())
	rule.ParamNotIn = readParams(t.get("param_not_in").table())
	readPeriod(t, rule)
	rule.Place = zone.Place{Memory: t.get("memory").toggle(true), Disk: readDiskMode(t.get("disk"), route.Zone)}
	if route.KV {
		readValueRule(t, rule)
		return rule
	}
	readKeyAndMethods(t, rule)
	rule.Policy = readPolicy(t)
	rule.Wait, rule.WaitTimeout = switchOrTime(t.get("wait"), true)
	return rule
}

func parseAntPath(pattern string) (string, error) {
	if !strings.HasPrefix(pattern, "/") {
		return "", fmt.Errorf(`%q can match no path; start it with /, as in "/img/*.png" or "/**/*.css"`, pattern)
	}
	return pattern, nil
}

func readParams(t *table) []config.ParamValues {
	var params []config.ParamValues
	for _, name := range t.names() {
		param := config.ParamValues{Name: name}
		for _, item := range t.named(name).filledList() {
			text, ok := item.numeral()
			if on, isBool := item.raw.(bool); isBool {
				text = strconv.FormatBool(on)
			} else if !ok {
				item.wrongType("a string or a number")
			}
			param.Values = append(param.Values, text)
		}
		params = append(params, param)
	}
	slices.SortFunc(params, func(a, b config.ParamValues) int { return strings.Compare(a.Name, b.Name) })
	return params
}

func readPeriod(t *table, rule *config.Rule) {
	start, end := t.get("start"), t.get("end")
	rule.Start, rule.End = start.instant(), end.instant()
	if !rule.End.IsZero() && !rule.Start.Before(rule.End) {
		end.fail("must be later than start, or the rule never applies")
	}
}

func readKeyAndMethods(t *table, rule *config.Rule) {
	key, methods := t.get("key"), t.get("methods")
	if rule.Key, _ = parsed(key, parseKey); !key.set {
		rule.Key = defaultKey()
	}
	if !methods.set {
		rule.Methods = config.MethodGet | config.MethodHead
	}
	for _, method := range parsedList(methods.filledList(), parseMethod) {
		rule.Methods |= method
	}
	if names := formatMethods(rule.Methods & config.MethodsWithBody); names != nil && rule.Key != nil && !slices.Contains(rule.Key, config.KeyPart{Kind: config.KeyBody}) {
		methods.fail(`%s needs body in the key, or different requests would share one answer; write key = "method.scheme.host.uri.body"`, names[0])
	}
}

func parseMethod(text string) (config.Methods, error) {
	switch strings.ToUpper(text) {
	case "GET":
		return config.MethodGet | config.MethodHead, nil
	case "HEAD":
		return config.MethodHead, nil
	case "POST":
		return config.MethodPost, nil
	case "PUT":
		return config.MethodPut, nil
	case "QUERY":
		return config.MethodQuery, nil
	}
	return 0, fmt.Errorf("%q is not a method that can be cached; choose from: GET, HEAD, POST, PUT, QUERY", text)
}

func readDiskMode(v value, store *config.Zone) zone.DiskMode {
	mode := zone.DiskBehind
	switch on, isSwitch := v.asSwitch(); {
	case isSwitch && !on, !v.set && store.Dir == "":
		return zone.DiskOff
	case isSwitch:
		mode = zone.DiskThrough
	case v.set && !v.is("sync"):
		v.wrongType(`"sync", "on" or "off"`)
		return zone.DiskOff
	}
	if store.Dir == "" {
		v.fail(`needs a zone with a dir; set dir in [zone.%s], or write "off"`, store.Name)
	}
	return mode
}
