package shared

import (
	"bytes"
	"errors"
	"os"
	"reflect"
	"testing"
)

var sample = Item{Name: []byte("Kkey"), Stamp: Stamp{Position{7, 1700000000000, 3}, 1700000000123}, Expires: 1800000000000, Value: []byte("value")}

func read(name string, room, b []byte) (Item, error) {
	it := Item{Name: []byte(name), Value: room}
	return it, it.Read(bytes.NewReader(b), int64(len(b)))
}

func TestItemsAreReadAndWrittenAsInTheFixture(t *testing.T) {
	fixture, err := os.ReadFile("testdata/v1.item")
	if err != nil {
		t.Fatal(err)
	}
	if got, err := read("Kkey", nil, fixture); err != nil || !reflect.DeepEqual(got, sample) {
		t.Errorf("read %+v, %v", got, err)
	}
	if got := append(sample.AppendPrefix(nil), sample.Value...); !bytes.Equal(got, fixture) {
		t.Errorf("wrote %x", got)
	}
}

func TestNoOtherBytesPassForAnItem(t *testing.T) {
	whole := append(sample.AppendPrefix(nil), sample.Value...)
	for bit := range 8 * len(whole) {
		flipped := bytes.Clone(whole)
		flipped[bit/8] ^= 1 << (bit % 8)
		if _, err := read("Kkey", nil, flipped); err == nil || errors.Is(err, ErrDamaged) != (bit >= 8) {
			t.Errorf("with bit %d flipped: %v", bit, err)
		}
		if _, err := read("Kkey", nil, whole[:bit/8]); err == nil {
			t.Errorf("cut to %d bytes, it is read", bit/8)
		}
	}
	for _, name := range []string{"Kkez", "Kke", "Kkeyv"} {
		if _, err := read(name, nil, whole); err == nil {
			t.Errorf("it passes for %s", name)
		}
	}
	if _, err := read("Kkey", make([]byte, 6), whole); err == nil {
		t.Error("it fills a room that is longer")
	}
}

func TestHistoryDatesPurgesAndKnowsItsHorizon(t *testing.T) {
	at := func(epoch, time uint64) Stamp { return Stamp{Position: Position{Epoch: epoch, Time: time}} }
	var h History
	if h.Begin(at(1, 10).Position); h.Reaches(at(1, 10)) {
		t.Error("it is of use before it is open")
	}
	h.Open()
	for stamp, want := range map[Stamp]bool{at(1, 9): false, at(1, 10): true, at(1, 99): true, at(2, 10): false} {
		if h.Reaches(stamp) != want {
			t.Errorf("Reaches(%v) is %v", stamp, !want)
		}
	}
	purge := h.Date()
	if !purge.After(at(1, 99)) {
		t.Error("a purge without a date spares an item")
	}
	h.Advance(at(1, 20).Position)
	h.Advance(at(1, 30).Position)
	if !purge.After(at(1, 19)) || purge.After(at(1, 20)) {
		t.Error("the purge is not dated 20")
	}
	if stamp, _ := h.Stamp(0); stamp != at(1, 30) {
		t.Errorf("a fetch is stamped %v", stamp)
	}
}
