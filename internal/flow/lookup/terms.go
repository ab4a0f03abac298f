package lookup

import (
	"larder/internal/config"
	"larder/internal/rules/policy"
	"larder/internal/store/cache"
)

// Terms returns how the object is kept under the request's rule.
func (l *Lookup) Terms() cache.Terms {
	return TermsOf(l.request.Rule.Config, &l.Object.Freshness, l.request.Now())
}

// TermsOf says where and for how long a rule keeps a response.
func TermsOf(rule *config.Rule, f *policy.Freshness, now int64) cache.Terms {
	options := &rule.Policy
	expires := policy.KeepUntil(options, f, now)
	terms := cache.Terms{Place: rule.Place, Expires: expires, DiskExpires: diskExpiry(options, expires), PartsExpire: expires}
	if options.Inactive > 0 {
		active := *options
		active.Inactive = 0
		terms.PartsExpire = policy.KeepUntil(&active, f, now)
	}
	return terms
}

// diskExpiry rounds an expiry that hits put off up to a quarter of the rule's inactive time,
// so that a busy object is written four times in that time, and not at every hit.
func diskExpiry(options *policy.Options, expires int64) int64 {
	step := options.Inactive.Milliseconds() / 4
	if step == 0 {
		return expires
	}
	return (expires + step - 1) / step * step
}
