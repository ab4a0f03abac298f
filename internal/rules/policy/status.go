package policy

import (
	"slices"

	"larder/httpparse"
)

// IsError reports whether a status from the origin counts as a failure that a
// stale response may stand in for (RFC 5861 4). One beyond those that are
// registered, such as a CDN's 522, counts as 500 (RFC 9110 15).
func IsError(status int) bool {
	return status == 500 || 502 <= status && status <= 504 || status > 511
}

// RefusesRequest reports whether a status says that something is wrong with this request, and so nothing
// about what others would get. A signed link that has expired may be answered with any 3xx or 4xx.
func RefusesRequest(req *httpparse.Request, status int) bool {
	if status < 300 || status >= 500 || answersConditions(status) {
		return false
	}
	return status >= 400 && status != 404 && status != 410 && status != 451 || Signed(req)
}

// answersConditions reports whether a status belongs to one request's own
// expectation, conditions or range, and so cannot answer another request.
func answersConditions(status int) bool {
	switch status {
	case 206, 304, 412, 416, 417:
		return true
	}
	return status < 200
}

// MayPass reports whether a status tells of the origin's state and not of the resource.
func MayPass(status int) bool { return status >= 500 || status == 408 || status == 429 }

// heuristicallyCacheable is the list of RFC 9110 15.1, less 206.
func heuristicallyCacheable(status int) bool {
	switch status {
	case 200, 203, 204, 300, 301, 308, 404, 405, 410, 414, 501:
		return true
	}
	return false
}

// understood reports whether RFC 9110 defines the status, for must-understand.
func understood(status int) bool {
	switch status {
	case 307, 308, 421, 422, 426:
		return true
	}
	return 200 <= status && status <= 205 || 300 <= status && status <= 303 ||
		400 <= status && status <= 415 || 500 <= status && status <= 505
}

// namesStatus reports whether the rule asks for the status in so many words.
func (o *Options) namesStatus(status int) bool {
	return o.AllCodes || slices.Contains(o.Codes, status)
}

func (o *Options) allowsStatus(status int) bool {
	switch {
	case o.AllCodes || len(o.Codes) > 0:
		return o.namesStatus(status)
	case o.Auto:
		return !neverImplied(status)
	default:
		return status == 200
	}
}

// neverImplied reports whether only a rule that names the status stores it. 407 and 426 must have
// a hop-by-hop field, which is not stored, and RFC 6585 forbids storing the others.
func neverImplied(status int) bool {
	switch status {
	case 407, 426, 428, 429, 431, 511:
		return true
	}
	return false
}
