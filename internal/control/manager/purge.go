package manager

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"strings"

	"larder/internal/config"
	"larder/internal/control/cluster/message"
	"larder/internal/control/live"
	"larder/internal/control/setup"
	"larder/internal/flow/route"
	"larder/internal/store/cache"
)

// A plan is what to purge in each zone.
type plan = map[*config.Zone]cache.Purge

func (m *Manager) purge(w http.ResponseWriter, r *http.Request) error {
	s, err := readSelection(r)
	if err != nil {
		return err
	}
	result, err := m.perform(r.Context(), s.message())
	if err != nil {
		return err
	}
	m.Log.Info("purged", "by", s.by, "value", s.value, "host", s.host, "soft", s.soft, "objects", result.Purged)
	w.Header().Set("Purged", strconv.Itoa(result.Purged))
	m.answer(w, http.StatusOK, fmt.Sprint("purged ", result.Purged), result)
	return nil
}

// purgeAlone is for a server without a cluster.
func (m *Manager) purgeAlone(ctx context.Context, order message.Message) (total int, failure error) {
	zones, err := Plan(m.Setup, order)
	if err != nil {
		return 0, err
	}
	for zone, p := range zones {
		// A zone that fails does not keep the rest from being purged.
		count, err := m.Setup.Cache(zone.Index).Purge(ctx, p)
		if total += count; err != nil {
			failure = errors.Join(failure, fmt.Errorf("the purge of the zone %s is not complete; send it again: %w", zone.Name, err))
		}
	}
	return total, failure
}

// Plan is a cluster.Planner.
func Plan(setup *setup.Setup, order message.Message) (map[*config.Zone]cache.Purge, error) {
	if order.Op() == message.ExpireCache {
		return planExpiry(setup, order)
	}
	s := selection{host: cmp.Or(order["host"], anyHost), kv: order["mode"] == "nosql", soft: order.Soft()}
	s.by, s.value = order.Selector()
	zones, err := s.plan(setup.Config().Zones, setup.Table())
	for zone, p := range zones {
		p.Soft = s.soft
		zones[zone] = p
	}
	return zones, err
}

// anyHost as nuster-host lifts the narrowing that Host would bring.
const anyHost = "*"

// noHost stands for the Host that an HTTP/1.0 request lacks, since a message without one covers every host.
const noHost = ":"

// selection is the headers of a bulk purge.
type selection struct {
	by, value string // one of message.Selectors, or both empty for the host alone
	host      string
	kv, soft  bool
}

// readSelection refuses an empty header, which is usually an unset shell variable: without it the purge would be wider.
func readSelection(r *http.Request) (s selection, err error) {
	first := func(name string) string {
		values := r.Header.Values(name)
		if len(values) > 0 && values[0] == "" {
			err = badRequest("%s: is empty", name)
		}
		return r.Header.Get(name)
	}
	for _, name := range message.Selectors {
		if s.value = first(name); s.value != "" {
			s.by = name
			break
		}
	}
	s.host = first("nuster-host")
	mode, soft := strings.ToLower(first("mode")), strings.ToLower(first("soft"))
	switch {
	case err != nil:
		return s, err
	case s.by == "" && s.host == "" && mode == "":
		return s, badRequest("say what to purge, with one of these headers: %s, nuster-host", strings.Join(message.Selectors, ", "))
	case mode != "" && mode != "cache" && mode != "nosql":
		return s, badRequest("mode: %q is neither cache nor nosql", mode)
	case soft != "" && soft != "true" && soft != "false":
		return s, badRequest("soft: %q is neither true nor false", soft)
	}
	s.kv, s.soft = mode == "nosql", soft == "true"
	if s.host == "" {
		if s.host = anyHost; s.by == "" || s.by == "path" || s.by == "regex" {
			s.host = r.Host
		}
	}
	return s, nil
}

func (s selection) message() message.Message {
	order := message.New(message.Purge, s.by, s.value, "host", cmp.Or(s.host, noHost))
	if s.kv {
		order["mode"] = "nosql"
	}
	if s.soft {
		order["soft"] = "true"
	}
	return order
}

func (s selection) plan(zones []*config.Zone, table *route.Table) (plan, error) {
	if s.by == "name" && s.value != "*" {
		return s.planNamed(table)
	}
	if s.kv && s.soft {
		return nil, errSoftValues
	}
	p, err := s.criteria(table)
	if err != nil {
		return nil, err
	}
	all := plan{}
	for _, zone := range zones {
		if zone.KV == s.kv {
			all[zone] = p
		}
	}
	return all, nil
}

var errSoftValues = badRequest("soft: a value has no origin to be refreshed from; purge it without soft")

// planNamed covers the route and the rule of a name. If only one of the two keeps values, the mode chooses.
func (s selection) planNamed(table *route.Table) (plan, error) {
	byKind := map[bool]plan{false: {}, true: {}}
	for _, r := range table.Routes {
		if match := namedIn(r, s.value, table); match != nil {
			zones := byKind[r.Config.KV]
			zones[r.Config.Zone] = cache.Purge{Match: either(zones[r.Config.Zone].Match, match)}
		}
	}
	kv := s.kv
	if len(byKind[kv]) == 0 {
		kv = !kv
	}
	switch {
	case len(byKind[kv]) == 0:
		return nil, live.ErrUnknown
	case kv && s.soft:
		return nil, errSoftValues
	}
	return byKind[kv], nil
}
