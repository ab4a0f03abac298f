package policy

import (
	"bytes"

	"larder/httpparse"
)

// SelectRange decides what part of a complete stored response of the given
// status and size answers req (RFC 9110 14.2). The answer is 206 with the part,
// 416 with nothing, or the stored status with the whole body. A Range that is
// malformed, lists several ranges or fails its If-Range is ignored.
func SelectRange(req *httpparse.Request, status int, v *Validators, size, now int64) (answer int, start, length int64) {
	if !req.Has(httpparse.Range) || status != 200 || size == 0 || string(req.Method) != "GET" {
		return status, 0, size
	}
	wanted, ok := httpparse.ParseRange(single(&req.Header, httpparse.Range))
	if !ok || !ifRangeHolds(&req.Header, v, now) {
		return status, 0, size
	}
	if start, length, ok = wanted.Resolve(size); !ok {
		return 416, 0, 0
	}
	return 206, start, length
}

// ifRangeHolds needs an exact match with a strong validator (RFC 9110 13.1.5).
func ifRangeHolds(h *httpparse.Header, v *Validators, now int64) bool {
	if !h.Has(httpparse.IfRange) {
		return true
	}
	condition := single(h, httpparse.IfRange)
	if date, ok := httpparse.ParseDate(condition, now/second); ok {
		return v.ModifiedStrong && date == v.Modified
	}
	return isStrongTag(condition) && bytes.Equal(condition, v.ETag)
}
