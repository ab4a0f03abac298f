package draft

import (
	"fmt"
	"net/netip"
	"regexp"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"
)

func (d *Draft) spell(line int, data any) string {
	var parts []string
	switch data := data.(type) {
	case string:
		if strings.Contains(data, "${") {
			d.Fail(line, `a value has a literal "${", which Larder would take for an environment variable; do without it`)
		}
		return quote(data)
	case Syntax:
		return quote(string(data))
	case Inline:
		for _, pair := range data {
			if pair.Data != nil {
				parts = append(parts, key(pair.Key)+" = "+d.spell(line, pair.Data))
			}
		}
		if parts == nil {
			return "{}"
		}
		return "{ " + strings.Join(parts, ", ") + " }"
	case []string:
		for _, item := range data {
			parts = append(parts, d.spell(line, item))
		}
	case []int:
		for _, item := range data {
			parts = append(parts, strconv.Itoa(item))
		}
	default:
		return fmt.Sprint(data)
	}
	return "[" + strings.Join(parts, ", ") + "]"
}

var bareKey = regexp.MustCompile(`^[\w-]+$`)

func key(name string) string {
	if bareKey.MatchString(name) {
		return name
	}
	return quote(name)
}

func unprintable(r rune) bool { return !unicode.IsPrint(r) }

// quote makes a TOML string on one line, in single quotes where that spares escapes.
func quote(text string) string {
	text = strings.ToValidUTF8(text, "\uFFFD")
	if strings.ContainsAny(text, `\"`) && !strings.Contains(text, "'") && !strings.ContainsFunc(text, unprintable) {
		return "'" + text + "'"
	}
	return `"` + printable(quoteEscapes.Replace(text)) + `"`
}

var quoteEscapes = strings.NewReplacer(`\`, `\\`, `"`, `\"`)

// printable escapes whatever could end a line or act on a terminal.
func printable(text string) string {
	var b strings.Builder
	for _, r := range text {
		if unprintable(r) {
			fmt.Fprintf(&b, `\U%08X`, r)
		} else {
			b.WriteRune(r)
		}
	}
	return b.String()
}

// Words joins the words of a condition or an action, so that they are read back as the same words.
func Words(words ...string) string {
	quoted := make([]string, len(words))
	for i, word := range words {
		quoted[i] = quoteWord(word)
	}
	return strings.Join(quoted, " ")
}

// needsQuotes spares a backslash that escapes nothing, as in the expression \.png$.
var needsQuotes = regexp.MustCompile(`^$|[ #'"]|\$\{|\\([\\nrtx]|$)`)

func quoteWord(word string) string {
	plain := utf8.ValidString(word) && !strings.ContainsFunc(word, unprintable)
	switch {
	case plain && !needsQuotes.MatchString(word):
		return word
	case plain && !strings.ContainsAny(word, `"\$`):
		return `"` + word + `"`
	}
	var b strings.Builder
	for _, c := range []byte(word) {
		switch {
		case c < ' ' || c > '~':
			fmt.Fprintf(&b, `\x%02x`, c)
		case c == '"' || c == '\\' || c == '$':
			b.WriteString(`\` + string(rune(c)))
		default:
			b.WriteByte(c)
		}
	}
	return `"` + b.String() + `"`
}

// Number returns text as a number if it is one. Anything else stays text, for the reader of the TOML to refuse.
func Number(text string) any {
	if n, err := strconv.ParseInt(text, 10, 64); err == nil {
		return n
	}
	return text
}

// Time spells a time in the largest unit that divides it, rounded up to a millisecond.
func Time(d time.Duration) string {
	for i, unit := range []time.Duration{24 * time.Hour, time.Hour, time.Minute, time.Second} {
		if d%unit == 0 {
			return fmt.Sprintf("%d%c", d/unit, "dhms"[i])
		}
	}
	return fmt.Sprintf("%dms", (d+time.Millisecond-1)/time.Millisecond)
}

// Size spells a number of bytes in the largest unit that divides it.
func Size(size int64) string {
	for i, unit := range []int64{1 << 40, 1 << 30, 1 << 20, 1 << 10} {
		if size%unit == 0 {
			return fmt.Sprintf("%d%c", size/unit, "tgmk"[i])
		}
	}
	return strconv.FormatInt(size, 10)
}

// ParseSize reads a whole number below 2^32 and perhaps one of k, m and g.
func ParseSize(text string) (size int64, ok bool) {
	digits := strings.TrimRight(text, "kKmMgG")
	shift, known := map[string]int{"": 0, "k": 10, "m": 20, "g": 30}[strings.ToLower(text[len(digits):])]
	n, err := strconv.ParseUint(digits, 10, 32)
	return int64(n) << shift, known && err == nil
}

// Names hands out the names of one kind of thing. Each name is counted with the copies made of it.
type Names map[string]int

var unfitForName = regexp.MustCompile(`[^\w.:-]+`)

// Take returns a valid name that is still free: the first of wishes that is, or else the last with a number.
func (n Names) Take(wishes ...string) string {
	var base string
	for _, wish := range wishes {
		base = unfitForName.ReplaceAllString(wish, "_")
		if base = base[:min(len(base), 120)]; base == "" {
			base = "_"
		}
		if n[base] == 0 {
			break
		}
	}
	name := base
	for n[name] > 0 {
		n[base]++
		name = base + "-" + strconv.Itoa(n[base])
	}
	n[name] = 1
	return name
}

// Set returns the space-separated words of text as a set.
func Set(text string) map[string]bool {
	set := map[string]bool{}
	for word := range strings.FieldsSeq(text) {
		set[word] = true
	}
	return set
}

// OverIP is a term that holds unless the client is on a Unix socket.
const OverIP = "{ dst_port -m found }"

// CoversLoopback reports whether an address or a network has 127.0.0.1 in it, which a client on a Unix socket counts as.
func CoversLoopback(pattern string) bool {
	if network, err := netip.ParsePrefix(pattern); err == nil {
		return network.Contains(netip.AddrFrom4([4]byte{127, 0, 0, 1}))
	}
	return pattern == "127.0.0.1" || pattern == "127.1" || strings.HasPrefix(pattern, "127.0.0.") && strings.Contains(pattern, "/")
}
