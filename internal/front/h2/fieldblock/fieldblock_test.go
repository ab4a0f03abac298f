package fieldblock

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"golang.org/x/net/http2/hpack"
)

func TestScannerFollowsAnEncoderInBoundedMemory(t *testing.T) {
	var (
		block   bytes.Buffer
		decoder Decoder
		scanner Scanner
	)
	random, encoder := rand.New(rand.NewPCG(1, 2)), hpack.NewEncoder(&block)
	for range 3000 {
		block.Reset()
		if random.IntN(50) == 0 {
			encoder.SetMaxDynamicTableSize(random.Uint32N(TableSize + 1))
		}
		var want, got []hpack.HeaderField
		for range 1 + random.IntN(8) {
			f := hpack.HeaderField{Name: fmt.Sprint("n", random.IntN(9)), Value: strings.Repeat("a~"[random.IntN(2):], 1<<random.IntN(13))}
			if want = append(want, f); encoder.WriteField(f) != nil {
				t.Fatal("cannot encode")
			}
		}
		for scanner.Reset(&decoder, block.Bytes()); scanner.Scan(); {
			got = append(got, hpack.HeaderField{Name: string(scanner.Field.Name), Value: string(scanner.Field.Value)})
		}
		if !slices.Equal(got, want) || scanner.Err() != nil {
			t.Fatalf("got %.20v, %v; want %.20v", got, scanner.Err(), want)
		}
		if held := len(decoder.table.text) + len(decoder.table.entries)*FieldOverhead; held > 3*TableSize {
			t.Fatalf("the table holds %d bytes", held)
		}
	}
}

func TestEncodedHeadDecodes(t *testing.T) {
	long := strings.Repeat("x", 300)
	block := AppendLines(AppendStatus([]byte{NoTable}, 404), []byte("ETag: \"a\"\r\nConnection: close\r\nX-Empty: \r\nX-"+long+":  "+long+" \r\n"))
	got, err := hpack.NewDecoder(TableSize, nil).DecodeFull(AppendLength(block, 1<<40))
	want := []hpack.HeaderField{
		{Name: ":status", Value: "404"}, {Name: "etag", Value: `"a"`}, {Name: "x-empty"},
		{Name: "x-" + long, Value: long}, {Name: "content-length", Value: "1099511627776"},
	}
	if err != nil || !slices.Equal(got, want) {
		t.Errorf("got %v, %v; want %v", got, err, want)
	}
}

func TestMemoGoesByBytes(t *testing.T) {
	var memo Memo
	var lines []byte
	for i := range 8 * memoSlots {
		lines = fmt.Appendf(lines[:0], "ETag: \"%04d\"\r\n", i%(2*memoSlots))
		if got, want := memo.AppendLines(nil, lines), AppendLines(nil, lines); !bytes.Equal(got, want) {
			t.Fatalf("got %q; want %q", got, want)
		}
	}
}
