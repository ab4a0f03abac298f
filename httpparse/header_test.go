package httpparse

import (
	"bytes"
	"errors"
	"slices"
	"strings"
	"testing"
)

func showFields(h *Header) string {
	var pairs []string
	for _, f := range h.Fields {
		pairs = append(pairs, string(f.Name)+"="+string(f.Value))
	}
	return strings.Join(pairs, " ")
}

func TestEveryKnownNameHasItsID(t *testing.T) {
	if fieldIDCount > 64 {
		t.Fatal("the IDs do not fit Header's bit set")
	}
	for id := Other + 1; id < fieldIDCount; id++ {
		name := fieldNames[id]
		for spelling, want := range map[string]FieldID{
			name: id, strings.ToLower(name): id, strings.ToUpper(name): id,
			name + "s": Other, name[:1] + "_" + name[2:]: Other,
		} {
			if got := identify([]byte(spelling)); got != want {
				t.Errorf("%s: got ID %d, want %d", spelling, got, want)
			}
		}
	}
}

func TestHeaderGet(t *testing.T) {
	var h Header
	h.Add([]byte("vary"), []byte(" a "))
	h.Add([]byte("Vary"), []byte("b"))
	h.Add([]byte("Age"), nil)
	if string(h.Get(Vary)) != "a" || h.Get(Age) == nil || h.Get(Date) != nil || !h.Has(Age) || h.Has(Date) {
		t.Errorf("wrong answers for %s", showFields(&h))
	}
	if h.Reset(); h.Has(Vary) || len(h.Fields) != 0 {
		t.Errorf("Reset left %s", showFields(&h))
	}
}

func TestHeaderParse(t *testing.T) {
	var h Header
	for block, want := range map[string]string{
		"": "", "\r\n": "", "A:b\r\n": "A=b", "A: \t b\tc \r\nB: \r\n\r\n": "A=b\tc B=",
	} {
		if err := h.Parse([]byte(block)); err != nil || showFields(&h) != want {
			t.Errorf("%q: got %q, %v; want %q", block, showFields(&h), err, want)
		}
	}
	for block, want := range map[string]*fault{
		"A: b": faultLineEnd, "A: b\n": faultLineEnd, "\r\nA: b\r\n": faultAfterFields, "A b\r\n": faultColonSpace,
	} {
		if err := h.Parse([]byte(block)); !errors.Is(err, &want.inRequest) {
			t.Errorf("%q: got %v, want %v", block, err, &want.inRequest)
		}
	}
}

func TestHopByHop(t *testing.T) {
	const others = "Content-Length: 0\r\nX-A: 1\r\nx-a: 2\r\nCookie: c\r\nKeep-Alive: 5\r\nProxy-Authorization: p\r\n"
	for options, want := range map[string]string{
		"keep-alive":           "Host Content-Length X-A x-a Cookie",
		"X-a":                  "Host Content-Length Cookie",
		"close,,cookie , x-b":  "Host Content-Length X-A x-a",
		"host, content-length": "Host Content-Length X-A x-a Cookie",
	} {
		block := "Connection: " + options + "\r\n" + others
		request := mustParseRequest(t, getHead+block+"\r\n")
		var parsed, added, reversed Header
		if err := parsed.Parse([]byte("Host: a\r\n" + block)); err != nil {
			t.Fatal(err)
		}
		for i, f := range request.Fields {
			added.Add(f.Name, f.Value)
			mirror := request.Fields[len(request.Fields)-1-i]
			reversed.Add(mirror.Name, mirror.Value)
		}
		slices.Reverse(reversed.Fields)
		for i, h := range []*Header{&request.Header, &parsed, &added, &reversed} {
			var kept []string
			for j := range h.Fields {
				if !h.HopByHop(&h.Fields[j]) {
					kept = append(kept, string(h.Fields[j].Name))
				}
			}
			if got := strings.Join(kept, " "); got != want {
				t.Errorf("Connection: %s, header %d: kept %s, want %s", options, i, got, want)
			}
		}
	}
}

func TestNextElement(t *testing.T) {
	for list, want := range map[string][]string{
		"":                  nil,
		" ,\t, ":            nil,
		"a":                 {"a"},
		",a b ,, c,":        {"a b", "c"},
		`a="1,2", b`:        {`a="1,2"`, "b"},
		`"\",", "\\", \, b`: {`"\","`, `"\\"`, `\`, "b"},
		`a, "open, b\`:      {"a", `"open, b\`},
	} {
		var got []string
		for element, rest := NextElement([]byte(list)); element != nil; element, rest = NextElement(rest) {
			got = append(got, string(element))
		}
		if !slices.Equal(got, want) {
			t.Errorf("%s: got %q, want %q", list, got, want)
		}
	}
}

func TestEqualFoldFoldsASCIILettersOnly(t *testing.T) {
	for a := range 256 {
		for b := range 256 {
			left, right := []byte{byte(a)}, []byte{byte(b)}
			want := a == b || a < 0x80 && b < 0x80 && bytes.EqualFold(left, right)
			if EqualFold(left, string(right)) != want {
				t.Errorf("%#x and %#x: want %v", a, b, want)
			}
		}
	}
}

func TestScannersStopAtTheSameBytesInEveryPosition(t *testing.T) {
	const size = 19 // two words and a tail
	for c := range 256 {
		for at := range size {
			b := bytes.Repeat([]byte{"a~\x80\xff$"[(c+at)%5]}, size)
			b[at] = byte(c)
			text, target := size, size
			if c < ' ' && c != '\t' || c == 0x7f {
				text = at
			}
			if c <= ' ' || c == 0x7f || c == '#' || c == '?' {
				target = at
			}
			if gotText, gotTarget := skipText(b, 0), skipTarget(b, 0, '?'); gotText != text || gotTarget != target {
				t.Errorf("%#x at %d: stopped at %d and %d, want %d and %d", c, at, gotText, gotTarget, text, target)
			}
		}
	}
}
