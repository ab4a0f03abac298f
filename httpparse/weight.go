package httpparse

import "bytes"

const fullWeight = 1000

// ParseWeighted splits one element of Accept-Encoding or Accept-Language into its name and its weight in
// thousandths (RFC 9110 12.4.2). No weight is 1000. A malformed one is 0: the choice is not known to be accepted.
func ParseWeighted(element []byte) (name []byte, weight int) {
	name, parameter, weighted := bytes.Cut(element, []byte(";"))
	name = trimBlanks(name)
	if !weighted {
		return name, fullWeight
	}
	key, value, _ := bytes.Cut(trimBlanks(parameter), []byte("="))
	whole, fraction, _ := bytes.Cut(value, []byte("."))
	if !EqualFold(key, "q") || len(whole) != 1 || len(fraction) > 3 {
		return name, 0
	}
	scale := fullWeight
	for i, c := range value {
		if i == 1 {
			continue // The point.
		}
		if !isDecimal(c) {
			return name, 0
		}
		weight += int(c-'0') * scale
		scale /= 10
	}
	if weight > fullWeight {
		return name, 0
	}
	return name, weight
}
