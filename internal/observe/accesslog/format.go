package accesslog

import (
	"cmp"
	"strconv"
	"time"
)

// A Formatter makes one goroutine's lines. Each is valid until the next is made.
type Formatter struct {
	line                []byte
	apache, iso, offset stamp
}

// A stamp remembers the text of one second.
type stamp struct {
	second int64
	text   []byte
}

func (s *stamp) of(unixMilli int64, layout string) []byte {
	if second := unixMilli / 1000; second != s.second || s.text == nil {
		s.second, s.text = second, time.Unix(second, 0).AppendFormat(s.text[:0], layout)
	}
	return s.text
}

// Combined returns a line in Apache's combined format, followed by fields of the form name=value.
func (f *Formatter) Combined(e *Entry) []byte {
	r := e.Request
	b := append(e.Client.WithZone("").AppendTo(f.line[:0]), " - - ["...)
	b = append(append(b, f.apache.of(e.Arrived, "02/Jan/2006:15:04:05 -0700")...), `] "`...)
	if b = appendQuoted(b, r.Method); len(r.Method) > 0 {
		b = append(appendQuoted(append(b, ' '), r.Target), ' ')
		b = append(b, cmp.Or(e.Protocol, "-")...)
	}
	b = append(strconv.AppendInt(append(b, `" `...), int64(e.Status), 10), ' ')
	if e.Bytes > 0 {
		b = strconv.AppendInt(b, e.Bytes, 10)
	} else {
		b = append(b, '-')
	}
	b = appendQuoted(append(b, ` "`...), r.Referer)
	b = appendQuoted(append(b, `" "`...), r.Agent)
	b = appendWord(append(b, `" host=`...), r.Host)
	b = append(append(b, " cache="...), cmp.Or(e.Cache, "-")...)
	b = append(append(b, " reason="...), cmp.Or(e.Reason, "-")...)
	b = appendWord(append(b, " route="...), cut(e.Route))
	b = appendWord(append(b, " rule="...), cut(e.Rule))
	b = appendWord(append(b, " upstream="...), cut(e.Upstream))
	b = appendWord(append(b, " server="...), cut(e.Server))
	b = appendSeconds(append(b, " duration="...), e.Total)
	if b = append(b, " origin_duration="...); e.Origin > 0 {
		b = appendSeconds(b, e.Origin)
	} else {
		b = append(b, '-')
	}
	if b = append(append(b, " end="...), e.End...); e.Received > 0 {
		b = strconv.AppendInt(append(b, " received="...), e.Received, 10)
	}
	if e.Error != "" {
		b = append(appendQuoted(append(b, ` error="`...), cut(e.Error)), '"')
	}
	b = append(b, '\n')
	f.line = b
	return b
}

// JSON returns a line with one object, which has no keys for what is empty.
func (f *Formatter) JSON(e *Entry) []byte {
	r, milli := e.Request, e.Arrived%1000
	b := append(append(f.line[:0], `{"time":"`...), f.iso.of(e.Arrived, "2006-01-02T15:04:05.")...)
	b = append(b, byte('0'+milli/100), byte('0'+milli/10%10), byte('0'+milli%10))
	b = append(b, f.offset.of(e.Arrived, "Z07:00")...)
	b = append(e.Client.WithZone("").AppendTo(append(b, `","client":"`...)), '"')
	b = appendMember(b, `,"method":"`, r.Method)
	b = appendMember(b, `,"target":"`, r.Target)
	b = appendMember(b, `,"protocol":"`, e.Protocol)
	b = strconv.AppendBool(append(b, `,"https":`...), e.HTTPS)
	b = appendMember(b, `,"host":"`, r.Host)
	b = strconv.AppendInt(append(b, `,"status":`...), int64(e.Status), 10)
	if b = strconv.AppendInt(append(b, `,"bytes":`...), e.Bytes, 10); e.Received > 0 {
		b = strconv.AppendInt(append(b, `,"received":`...), e.Received, 10)
	}
	b = appendMember(b, `,"referer":"`, r.Referer)
	b = appendMember(b, `,"user_agent":"`, r.Agent)
	b = appendMember(b, `,"cache":"`, e.Cache)
	b = appendMember(b, `,"reason":"`, e.Reason)
	b = appendMember(b, `,"route":"`, cut(e.Route))
	b = appendMember(b, `,"rule":"`, cut(e.Rule))
	b = appendMember(b, `,"upstream":"`, cut(e.Upstream))
	b = appendMember(b, `,"server":"`, cut(e.Server))
	if b = appendSeconds(append(b, `,"duration":`...), e.Total); e.Origin > 0 {
		b = appendSeconds(append(b, `,"origin_duration":`...), e.Origin)
	}
	b = appendMember(b, `,"end":"`, e.End)
	b = appendMember(b, `,"error":"`, cut(e.Error))
	b = append(b, "}\n"...)
	f.line = b
	return b
}

func cut(name string) string { return name[:min(len(name), maxName)] }

// appendSeconds is exact to the microsecond.
func appendSeconds(dst []byte, d time.Duration) []byte {
	micro := uint64(d / time.Microsecond)
	dst = append(strconv.AppendUint(dst, micro/1e6, 10), ".000000"...)
	for i, rest := len(dst)-1, micro%1e6; rest > 0; i, rest = i-1, rest/10 {
		dst[i] = byte('0' + rest%10)
	}
	return dst
}
