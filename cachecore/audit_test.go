package cachecore

import "testing"

func TestAuditFindsWhatIsNotReleased(t *testing.T) {
	s, err := New(Options{Memory: 1 << 20, PartSize: 4096, Tags: true})
	if err != nil {
		t.Fatal(err)
	}
	defer s.Close()
	var e Entry
	key := []byte("key")
	for _, step := range []struct {
		name   string
		do     func()
		pinned int
		stray  bool
	}{
		{"ceding", func() { s.Cede() }, 0, false},
		{"reserving", func() { e, err = s.Reserve(key, 100) }, 1, true},
		{"publishing", func() { err = e.PublishTagged(100, Never, []uint64{1, 2}) }, 1, false},
		{"releasing", func() { e.Release() }, 0, false},
		{"finding", func() { e, _ = s.Get(key, 0) }, 1, false},
		{"deleting", func() { s.Delete(key) }, 1, true},
		{"the last release", func() { e.Release() }, 0, false},
	} {
		step.do()
		if pinned, stray := s.Audit(); err != nil || pinned != step.pinned || (stray != 0) != step.stray {
			t.Fatalf("after %s: %d are pinned and %d bytes stray (%v), want %d and %t", step.name, pinned, stray, err, step.pinned, step.stray)
		}
	}
}
