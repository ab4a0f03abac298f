package cache

import "testing"

func TestOneFollowerTooManyFetchesForItself(t *testing.T) {
	first, _, _ := storedOnDisk(t, 0)
	open := func() Role {
		s := Search{Key: []byte("k")}
		s.Begin(first.cache, nil, first.task, first.place)
		return s.Join(new(Object), true)
	}
	open()
	for i := range maxWaiters {
		if role := open(); role != Waiter {
			t.Fatalf("request %d has the role %v", i, role)
		}
	}
	if role := open(); role != Leader {
		t.Errorf("one more has the role %v", role)
	}
}
