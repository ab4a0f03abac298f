package httpparse

import "math"

func isDecimal(c byte) bool { return '0' <= c && c <= '9' }

// parseSaturating reads one or more digits. A number too large to hold becomes math.MaxInt64.
func parseSaturating(b []byte) (n int64, ok bool) {
	for _, c := range b {
		if !isDecimal(c) {
			return 0, false
		}
		if digit := int64(c - '0'); n > (math.MaxInt64-digit)/10 {
			n = math.MaxInt64
		} else {
			n = n*10 + digit
		}
	}
	return n, len(b) > 0
}
