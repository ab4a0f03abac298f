package httpparse

import (
	"bytes"
	"time"
)

// The three date formats (RFC 9110 5.6.7) from the end of the weekday on. D, Y, h, m and s stand for digits,
// _ for a digit of the day or a space, and bbb for the month.
const (
	fixedDateLayout   = ", DD bbb YYYY hh:mm:ss GMT"
	rfc850DateLayout  = ", DD-bbb-YY hh:mm:ss GMT"
	asctimeDateLayout = " bbb _D hh:mm:ss YYYY"
)

// ParseDate parses an HTTP-date in any of its three formats, and returns it in Unix seconds. It ignores case,
// as RFC 9111 4.2 asks, and is otherwise strict. now, also in Unix seconds, places a two-digit year: the date is
// not more than 50 years ahead.
func ParseDate(value []byte, now int64) (unix int64, ok bool) {
	var d civilDate
	if !d.scanUsual(value) && !d.scanAny(value, now) {
		return 0, false
	}
	t := d.time()
	// time.Date carries 31 April into May, which shows in the day.
	if t.Day() != d.day || d.hour > 23 || d.minute > 59 || d.second > 60 {
		return 0, false
	}
	return t.Unix(), true
}

// AppendDate appends a time, given in Unix seconds, in the format that HTTP prefers.
func AppendDate(dst []byte, unix int64) []byte {
	return time.Unix(unix, 0).UTC().AppendFormat(dst, "Mon, 02 Jan 2006 15:04:05 GMT")
}

func isWeekday(name []byte) bool {
	for day := time.Sunday; day <= time.Saturday; day++ {
		if full := day.String(); EqualFold(name, full[:3]) || EqualFold(name, full) {
			return true
		}
	}
	return false
}

type civilDate struct {
	year                      int
	month                     time.Month
	day, hour, minute, second int
}

// scanUsual reads the preferred format in its proper case, in which nearly every date comes. A miss reads several.
func (d *civilDate) scanUsual(b []byte) bool {
	if len(b) != len("Mon"+fixedDateLayout) || string(b[3:5]) != ", " || b[7] != ' ' || b[11] != ' ' || b[16] != ' ' ||
		b[19] != ':' || b[22] != ':' || string(b[25:]) != " GMT" {
		return false
	}
	digits := true
	two := func(at int) int {
		digits = digits && isDecimal(b[at]) && isDecimal(b[at+1])
		return int(b[at]-'0')*10 + int(b[at+1]-'0')
	}
	*d = civilDate{
		day: two(5), month: time.Month(placeIn("JanFebMarAprMayJunJulAugSepOctNovDec", b[8:11])), year: two(12)*100 + two(14),
		hour: two(17), minute: two(20), second: two(23),
	}
	return digits && d.month != 0 && placeIn("MonTueWedThuFriSatSun", b[:3]) != 0
}

// placeIn returns the place of a name among names of three letters, from 1; or 0.
func placeIn(names string, name []byte) int {
	for i := 0; i+3 <= len(names); i += 3 {
		if names[i] == name[0] && names[i+1] == name[1] && names[i+2] == name[2] {
			return i/3 + 1
		}
	}
	return 0
}

func (d *civilDate) scanAny(value []byte, now int64) bool {
	weekday := bytes.IndexAny(value, ", ")
	if weekday < 0 || !isWeekday(value[:weekday]) {
		return false
	}
	layout := fixedDateLayout
	if weekday > len("Mon") {
		layout = rfc850DateLayout
	} else if value[weekday] == ' ' {
		layout = asctimeDateLayout
	}
	*d = civilDate{}
	ok := d.scan(value[weekday:], layout)
	if ok && layout == rfc850DateLayout {
		d.placeCentury(now)
	}
	return ok
}

func (d *civilDate) scan(b []byte, layout string) bool {
	if len(b) != len(layout) {
		return false
	}
	for i := 0; i < len(layout); i++ {
		switch number := d.numberFor(layout[i]); {
		case layout[i] == 'b':
			d.month = monthNamed(b[i : i+3])
			i += 2
		case layout[i] == '_' && b[i] == ' ':
		case number != nil && isDecimal(b[i]):
			*number = *number*10 + int(b[i]-'0')
		case number != nil || !EqualFold(b[i:i+1], layout[i:i+1]):
			return false
		}
	}
	return d.month != 0
}

func (d *civilDate) numberFor(letter byte) *int {
	switch letter {
	case 'Y':
		return &d.year
	case 'D', '_':
		return &d.day
	case 'h':
		return &d.hour
	case 'm':
		return &d.minute
	case 's':
		return &d.second
	}
	return nil
}

func monthNamed(name []byte) time.Month {
	for month := time.January; month <= time.December; month++ {
		if EqualFold(name, month.String()[:3]) {
			return month
		}
	}
	return 0
}

func (d *civilDate) placeCentury(now int64) {
	limit := time.Unix(now, 0).UTC().AddDate(50, 0, 0)
	d.year += limit.Year() / 100 * 100
	if d.time().After(limit) {
		d.year -= 100
	}
}

// time reads a leap second as the second before it, the nearest earlier time (RFC 9111 4.2).
func (d *civilDate) time() time.Time {
	return time.Date(d.year, d.month, d.day, d.hour, d.minute, min(d.second, 59), 0, time.UTC)
}
