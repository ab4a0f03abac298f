package load

import (
	"fmt"
	"math"
	"math/big"
	"strconv"
	"strings"
	"time"
)

const (
	kib = 1 << (10 * (iota + 1))
	mib
	gib
	tib
)

// maxTime is the largest lifetime that HTTP can state (RFC 9111 1.2.2).
const maxTime = math.MaxInt32 * time.Second

// maxDigits bounds the work of reading one number.
const maxDigits = 32

var sizeUnits = map[string]int64{
	"": 1, "b": 1,
	"k": kib, "kb": kib, "kib": kib,
	"m": mib, "mb": mib, "mib": mib,
	"g": gib, "gb": gib, "gib": gib,
	"t": tib, "tb": tib, "tib": tib,
}

var timeUnits = map[string]time.Duration{
	"ms": time.Millisecond, "s": time.Second, "m": time.Minute, "h": time.Hour, "d": 24 * time.Hour,
}

// ParseSize reads a count of bytes such as "4096", "1.5g" or "256 MiB". Units
// are powers of 1024, and the result is rounded down to a whole byte.
func ParseSize(text string) (int64, error) {
	number, rest := cutNumber(strings.TrimSpace(text))
	unit := sizeUnits[strings.ToLower(rest)]
	if number == nil || unit == 0 || unit == 1 && !number.IsInt() {
		return 0, fmt.Errorf(`%q is not a size; write bytes, or a number and a unit as in "512k", "256m" or "1.5g"`, text)
	}
	size, ok := scale(number, unit)
	if !ok {
		return 0, fmt.Errorf("%q is too large for a size", text)
	}
	return size, nil
}

// ParseTime reads a length of time such as "30" (seconds), "50ms" or "1h30m".
// The result is 0 or at least a millisecond: the cache counts in those, and a
// time that rounded to 0 would mean "never" or "off".
func ParseTime(text string) (time.Duration, error) {
	rest := strings.TrimSpace(text)
	if number, after := cutNumber(rest); number != nil && after == "" {
		rest += "s"
	}
	var total time.Duration
	for zero := true; ; {
		number, after := cutNumber(rest)
		rest = strings.TrimLeft(after, "abcdefghijklmnopqrstuvwxyz")
		unit := timeUnits[after[:len(after)-len(rest)]]
		if number == nil || unit == 0 {
			return 0, fmt.Errorf(`%q is not a time; write seconds, or numbers with ms, s, m, h or d as in "50ms" or "1h30m"`, text)
		}
		term, ok := scale(number, int64(unit))
		if !ok || time.Duration(term) > maxTime-total {
			return 0, fmt.Errorf("%q is too long; the limit is %d seconds", text, maxTime/time.Second)
		}
		total += time.Duration(term)
		zero = zero && number.Sign() == 0
		if rest = strings.TrimLeft(rest, " "); rest != "" {
			continue
		}
		if !zero && total < time.Millisecond {
			return 0, fmt.Errorf("%q is too short; the smallest time is 1ms", text)
		}
		return total, nil
	}
}

// cutNumber takes a plain decimal number, and the spaces after it, from the
// start of text. The number is exact, and nil if there is none.
func cutNumber(text string) (number *big.Rat, rest string) {
	rest = strings.TrimLeft(text, "0123456789.")
	digits := text[:len(text)-len(rest)]
	if len(digits) > maxDigits {
		return nil, text
	}
	number, ok := new(big.Rat).SetString(digits)
	if !ok {
		return nil, text
	}
	return number, strings.TrimLeft(rest, " \u00a0")
}

func scale(number *big.Rat, unit int64) (product int64, ok bool) {
	n := new(big.Int).Mul(number.Num(), big.NewInt(unit))
	n.Quo(n, number.Denom())
	return n.Int64(), n.IsInt64()
}

// formatSize spells a size with the largest unit that divides it.
func formatSize(size int64) string {
	for _, unit := range []string{"t", "g", "m", "k"} {
		if size != 0 && size%sizeUnits[unit] == 0 {
			return strconv.FormatInt(size/sizeUnits[unit], 10) + unit
		}
	}
	return strconv.FormatInt(size, 10) + " bytes"
}
