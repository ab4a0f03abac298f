package cache

import "testing"

func TestOneFollowerTooManyFetchesForItself(t *testing.T) {
	first, _, _ := storedOnDisk(t, 0)
	board := func() Role {
		s := Search{Key: []byte("k")}
		s.Begin(first.cache, nil, first.task, first.place)
		return s.Board(new(Object), true)
	}
	board()
	for i := range maxFollowers {
		if role := board(); role != Follower {
			t.Fatalf("request %d has the role %v", i, role)
		}
	}
	if role := board(); role != Leader {
		t.Errorf("one more has the role %v", role)
	}
}
