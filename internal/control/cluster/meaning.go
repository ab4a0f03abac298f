package cluster

import (
	"errors"
	"slices"

	"larder/internal/config"
	"larder/internal/control/cluster/message"
	"larder/internal/control/live"
	"larder/internal/control/setup"
	"larder/internal/flow/route"
	"larder/internal/store/cache"
)

// A Planner says what a purge or an expireCache covers in each zone of a setup.
type Planner func(*setup.Setup, message.Message) (map[*config.Zone]cache.Purge, error)

func changesRules(m message.Message) bool {
	return !slices.Contains([]string{message.Begin, message.Purge, message.PurgeURL, message.ExpireCache}, m.Op())
}

// RuleChange returns what a message does to the rules, and the name of the rule that it replaces or deletes, if any.
func RuleChange(cfg *config.Config, m message.Message) (_ live.Change, name string) {
	switch name = m["name"]; m.Op() {
	case message.ReloadAll:
		return live.Reset(), ""
	case message.Adjust:
		var enabled *bool
		if m["state"] != "" {
			enabled = new(m["state"] == "enable")
		}
		return live.Adjust(name, enabled, m["ttl"]), ""
	case message.SaveOrUpdateRule, message.DeleteRuleByKey:
		key, _ := m.RuleKey() // the message has been checked
		name = ruleNameFor(cfg, key)
	}
	if m["rule"] == "" {
		return live.Delete(name), name
	}
	document, _ := m.Document()
	return live.Put(name, document), name
}

// ruleNameFor lets ti-pagecache's commands reach a rule of the file that has the same method and path.
func ruleNameFor(cfg *config.Config, key message.Key) string {
	method := config.MethodGet
	if key.Method == "POST" {
		method = config.MethodPost
	}
	for _, in := range cfg.Routes {
		for _, rule := range in.Rules {
			if !in.KV && rule.Path == key.Path && rule.Methods&method != 0 {
				return rule.Name
			}
		}
	}
	return key.RuleName()
}

// ruleTasks drops the objects of the rule that a change has retired.
func ruleTasks(setup *setup.Setup, e entry, name string) (tasks []*task) {
	if e.message.Op() == message.ReloadAll {
		return staleTasks(setup, position{}, position{})
	}
	if name == "" {
		return nil
	}
	for _, zone := range setup.Config().Zones {
		tasks = append(tasks, newTask(setup, zone, e, ofRule(name)))
	}
	return tasks
}

func ofRule(name string) cache.Purge {
	id := route.RuleID(name)
	return cache.Purge{Match: func(l *cache.Label) bool { return l.Rule == id }}
}

// purgeTasks may return tasks with an error. A name that is unknown now may be that of a rule which has gone since,
// and the shared tier may have its objects.
func (n *Node) purgeTasks(e entry) (tasks []*task, err error) {
	switch m := e.message; m.Op() {
	case message.Begin:
	case message.PurgeURL:
		request, _ := m.Request() // the message has been checked
		for zone, keys := range n.Setup.KeysFor(request, m.Client()) {
			t := newTask(n.Setup, zone, e, cache.Purge{Soft: m.Soft()})
			t.keys = keys
			tasks = append(tasks, t)
		}
	default:
		var plan map[*config.Zone]cache.Purge
		if plan, err = n.Plan(n.Setup, m); errors.Is(err, live.ErrUnknown) {
			return slices.DeleteFunc(ruleTasks(n.Setup, e, m["name"]), func(t *task) bool { return t.zone.KV }), err
		}
		for zone, purge := range plan {
			tasks = append(tasks, newTask(n.Setup, zone, e, purge))
			if n.config.Edge && len(purge.Tags) > 0 && !zone.KV {
				tasks = append(tasks, untaggedTask(n.Setup, zone, e, purge))
			}
		}
	}
	return tasks, err
}

// untaggedTask is an edge's part in a purge by tags. A shield keeps the tags to itself, so only a revalidation can tell
// whether it has purged an object.
func untaggedTask(setup *setup.Setup, zone *config.Zone, e entry, purge cache.Purge) *task {
	t := newTask(setup, zone, e, cache.Purge{Soft: true, Match: func(l *cache.Label) bool {
		return len(l.Tags) == 0 && (purge.Match == nil || purge.Match(l))
	}})
	t.meaning = "untagged " + e.message["host"]
	return t
}
