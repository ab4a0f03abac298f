package policy

import "testing"

func TestCacheStatus(t *testing.T) {
	for want, outcome := range map[string]Outcome{
		"hit; ttl=58":                       {TTL: 58},
		"hit; ttl=-3":                       {TTL: -3, Forward: ServeStaleAndRefresh.Forward()},
		"hit":                               {TTL: Never},
		"fwd=uri-miss; stored; collapsed":   {Forward: ForwardURIMiss, Stored: true, Collapsed: true},
		"fwd=vary-miss; detail=set-cookie":  {Forward: ForwardVaryMiss, Reason: ReasonSetCookie},
		"fwd=request":                       {Forward: Pass.Forward()},
		"fwd=stale; fwd-status=304; stored": {Forward: RevalidateStale.Forward(), Status: 304, Stored: true},
		"fwd=stale; fwd-status=503; detail=stale-if-error": {
			Forward: ForwardStale, Status: 503, Reason: ReasonOriginError, StaleOnError: true,
		},
	} {
		if got := outcome.AppendCacheStatus(nil); string(got) != "larder; "+want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestIsError(t *testing.T) {
	for status, want := range map[int]bool{404: false, 500: true, 501: false, 502: true, 503: true, 504: true, 505: false, 511: false, 522: true, 999: true} {
		if IsError(status) != want {
			t.Errorf("%d: want %v", status, want)
		}
	}
}
