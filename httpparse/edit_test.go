package httpparse

import "testing"

func TestInsertedFieldIsOutOfConnectionsReach(t *testing.T) {
	var h Header
	if err := h.Parse([]byte("Connection: x\r\nX: 1\r\n")); err != nil {
		t.Fatal(err)
	}
	h.Insert([]byte("X"), []byte(" 2 "))
	h.Add([]byte("X"), []byte("3"))
	for i, inserted := range []bool{false, false, true, false} {
		if f := &h.Fields[i]; f.Inserted() != inserted || h.HopByHop(f) == inserted {
			t.Errorf("%s: %s is inserted: %v, hop-by-hop: %v", f.Name, f.Value, f.Inserted(), h.HopByHop(f))
		}
	}
}

func TestDeleteFuncKeepsHasRight(t *testing.T) {
	var h Header
	if err := h.Parse([]byte("Age: 1\r\nVary: 1\r\nVary: 2\r\n")); err != nil {
		t.Fatal(err)
	}
	h.DeleteFunc(func(f *Field) bool { return string(f.Value) == "1" })
	if len(h.Fields) != 1 || h.Has(Age) || string(h.Get(Vary)) != "2" {
		t.Errorf("left with %v", h.Fields)
	}
}

func TestSetHost(t *testing.T) {
	var r Request
	for _, c := range []struct{ host, want string }{
		{"a.test", "a.test"}, {"[::1]:80", "[::1]:80"}, {"", "[::1]:80"}, {"a/b", "[::1]:80"},
	} {
		ok := r.SetHost([]byte(c.host))
		if ok != (c.host == c.want) || string(r.Host) != c.want || string(r.Get(Host)) != c.want || len(r.Fields) != 1 {
			t.Errorf("%q: %v, with host %q and %d fields", c.host, ok, r.Host, len(r.Fields))
		}
	}
}
