package manager

import (
	"encoding/json"
	"net/http"
	"strings"

	"larder/internal/control/cluster/message"
	"larder/internal/control/live"

	"larder/internal/config/load"
)

// maxRuleSize bounds the JSON of one rule.
const maxRuleSize = 64 << 10

// adjust is nuster's way to switch rules and change their ttl.
func (m *Manager) adjust(w http.ResponseWriter, r *http.Request) error {
	name, state, ttl := r.Header.Get("Name"), r.Header.Get("State"), r.Header.Get("Ttl")
	switch strings.ToLower(state) {
	case "enable", "enabled":
		state = "enable"
	case "disable", "disabled":
		state = "disable"
	case "":
		if ttl == "" {
			return badRequest("there is nothing to change; send a state or a ttl header")
		}
	default:
		return badRequest("state: %q is neither enable nor disable", state)
	}
	if name == "" {
		return badRequest("name: is missing; send the name of a rule or a route, or *")
	}
	result, err := m.perform(r.Context(), message.New(message.Adjust, "name", name, "state", state, "ttl", ttl))
	if err != nil {
		return err
	}
	m.Log.Info("rules adjusted", "name", name, "state", state, "ttl", ttl)
	m.answer(w, http.StatusOK, "ok", result)
	return nil
}

// documents returns the rules in force, in the order in which they are tried.
func (m *Manager) documents() []map[string]any {
	documents := []map[string]any{}
	for _, r := range m.Setup.Table().Routes {
		for _, rule := range r.Rules {
			document := load.Document(r.Config, rule.Config)
			document["route"] = r.Config.Name
			documents = append(documents, document)
		}
	}
	return documents
}

func (m *Manager) listRules(w http.ResponseWriter, _ *http.Request) error {
	return writeJSON(w, http.StatusOK, m.documents())
}

// namedRule is the resource of one rule, which need not exist.
type namedRule struct {
	*Manager
	name string
}

func (n namedRule) get(w http.ResponseWriter, _ *http.Request) error {
	for _, document := range n.documents() {
		if document["name"] == n.name {
			return writeJSON(w, http.StatusOK, document)
		}
	}
	return live.ErrUnknown
}

func (n namedRule) put(w http.ResponseWriter, r *http.Request) error {
	var document map[string]any
	if err := readJSON(r, maxRuleSize, `a JSON object such as {"path": "/img/**", "ttl": "1h"}`, &document); err != nil {
		return err
	}
	var text strings.Builder
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(document); err != nil {
		return err
	}
	result, err := n.perform(r.Context(), message.New(message.PutRule, "name", n.name, "rule", strings.TrimSpace(text.String())))
	if err != nil {
		return err
	}
	status, outcome := http.StatusOK, "replaced"
	if result.Added {
		status, outcome = http.StatusCreated, "added"
	}
	n.Log.Info("rule "+outcome, "name", n.name)
	n.answer(w, status, outcome, result)
	return nil
}

func (n namedRule) delete(w http.ResponseWriter, r *http.Request) error {
	result, err := n.perform(r.Context(), message.New(message.DeleteRule, "name", n.name))
	if err != nil {
		return err
	}
	n.Log.Info("rule deleted", "name", n.name)
	n.answer(w, http.StatusOK, "deleted", result)
	return nil
}
