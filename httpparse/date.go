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
	weekday := bytes.IndexAny(value, ", ")
	if weekday < 0 || !isWeekday(value[:weekday]) {
		return 0, false
	}
	layout := fixedDateLayout
	if weekday > len("Mon") {
		layout = rfc850DateLayout
	} else if value[weekday] == ' ' {
		layout = asctimeDateLayout
	}
	var d civilDate
	if !d.scan(value[weekday:], layout) {
		return 0, false
	}
	if layout == rfc850DateLayout {
		d.placeCentury(now)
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
