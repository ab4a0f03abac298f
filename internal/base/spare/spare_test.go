package spare

import "testing"

func TestTheLastObjectPutIsTakenFirst(t *testing.T) {
	var l List[int]
	a, b := l.Take(), l.Take()
	l.Put(a)
	l.Put(b)
	if a == b || l.Take() != b || l.Take() != a {
		t.Fatal("they do not come back in reverse")
	}
	if c := l.Take(); c == a || c == b || l[:1][0] != nil {
		t.Error("the list still refers to what has been taken")
	}
	if allocations := testing.AllocsPerRun(100, func() { l.Put(l.Take()) }); allocations != 0 {
		t.Errorf("reuse allocates %v times", allocations)
	}
}

func TestAFullListKeepsNoMore(t *testing.T) {
	var l List[int]
	for i := range maxKept + 1 {
		if kept := l.Put(new(int)); kept != (i < maxKept) {
			t.Fatalf("Put of object %d reports %v", i, kept)
		}
	}
	if l.Take(); !l.Put(new(int)) {
		t.Error("Take has made no room")
	}
}
