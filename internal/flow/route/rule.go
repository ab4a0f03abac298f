package route

import (
	"math"

	"github.com/cespare/xxhash/v2"

	"larder/httpparse"
	"larder/internal/config"
	"larder/internal/rules/acl"
)

// Rule is a compiled rule.
type Rule struct {
	Config *config.Rule
	// ID is a hash of the name, and so the same in every configuration and process.
	ID uint32

	methods    config.Methods // none when the rule is disabled
	needs      acl.Needs
	start, end int64 // Unix milliseconds; end is excluded
	path       *antPattern
	params     []paramTest
	condition  *acl.Cond
	key        keyShape
}

// RuleID returns the ID of the rule with this name.
func RuleID(name string) uint32 { return uint32(xxhash.Sum64String(name)) }

func newRule(route *config.Route, source *config.Rule) *Rule {
	r := &Rule{
		Config:    source,
		ID:        RuleID(source.Name),
		needs:     source.If.Needs(),
		start:     math.MinInt64,
		end:       math.MaxInt64,
		params:    newParamTests(source),
		condition: source.If,
		key:       newKeyShape(route, source.Key),
	}
	if source.Enabled {
		r.methods = source.Methods
	}
	if r.key.hasBody {
		r.needs |= acl.NeedsBody
	} else {
		r.methods &^= config.MethodsWithBody
	}
	if !source.Start.IsZero() {
		r.start = source.Start.UnixMilli()
	}
	if !source.End.IsZero() {
		r.end = source.End.UnixMilli()
	}
	if source.Path != "" {
		r.path = newAntPattern(source.Path)
	}
	return r
}

// Match reports whether the rule applies to the request, taken to have this method. Undecided means that the rule
// is looked up, and that Holds decides whether it stores.
//
// A rule that reads the body does not apply while env.Body lacks some of it, since requests with different bodies
// would then look alike.
func (r *Rule) Match(env *acl.Env, method []byte, nowUnixMilli int64) acl.Result {
	if !r.selects(env, method, nowUnixMilli) || r.NeedsBody() && !hasWholeBody(env) {
		return acl.No
	}
	return r.condition.Match(env)
}

// Holds settles an Undecided match, by the response and the load as they are now.
func (r *Rule) Holds(env *acl.Env) bool { return r.condition.Holds(env) }

// NeedsBody reports whether the rule's key or condition reads the request's body.
func (r *Rule) NeedsBody() bool { return r.needs&acl.NeedsBody != 0 }

// selects is Match without the condition and the body.
func (r *Rule) selects(env *acl.Env, method []byte, now int64) bool {
	if r.methods&coveredBy(method) == 0 || now < r.start || now >= r.end {
		return false
	}
	return r.selectsTarget(env)
}

// Dormant reports whether a rule that does not apply would, were it switched on and within its period.
func (r *Rule) Dormant(env *acl.Env) bool { return r.selectsTarget(env) && r.condition.Holds(env) }

func (r *Rule) selectsTarget(env *acl.Env) bool {
	if r.path != nil && !r.path.match(env.Path()) {
		return false
	}
	for i := range r.params {
		if !r.params[i].passes(env.Request.Query) {
			return false
		}
	}
	return true
}

// coveredBy returns the entries of a rule's methods of which any one covers method.
func coveredBy(method []byte) config.Methods {
	switch string(method) {
	case "GET":
		return config.MethodGet
	case "HEAD":
		return config.MethodGet | config.MethodHead
	case "POST":
		return config.MethodPost
	case "PUT":
		return config.MethodPut
	case "QUERY":
		return config.MethodQuery
	}
	return 0
}

func hasWholeBody(env *acl.Env) bool {
	if env.Request.Length == httpparse.Chunked {
		return env.Body != nil
	}
	return int64(len(env.Body)) >= env.Request.Length
}
