package e2e

import (
	"bytes"
	"context"
	"encoding/binary"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"time"
)

// This file is what befalls the file system of the values and the saved rules.

// soakDiskSize is more than the zone may take, so the file system is full only when the soak fills it.
const soakDiskSize = 48 * mib

func (s *soak) mountDisk() {
	noError(s.t, os.Mkdir(s.server.path("small"), 0o700))
	s.disk = mountSmallDisk(s.t, s.server.path("small"), soakDiskSize)
	for _, name := range []string{"values", "state"} {
		noError(s.t, os.Mkdir(filepath.Join(s.disk.dir, name), 0o700))
		noError(s.t, os.Symlink(filepath.Join(s.disk.dir, name), s.server.path(name)))
	}
}

// whileFull has another program take whatever room turns up, for as long as do takes.
func (s *soak) whileFull(do func()) {
	s.flipping.Lock()
	defer s.flipping.Unlock()
	defer s.full.begin()()
	filler, err := os.CreateTemp(s.disk.dir, "filler")
	noError(s.t, err)
	defer os.Remove(filler.Name()) //nolint:errcheck // A file that stayed would fail the next write.
	defer filler.Close()
	ctx, stop := context.WithCancel(s.ctx)
	var filling sync.WaitGroup
	defer filling.Wait()
	defer stop()
	filling.Go(func() {
		for block := make([]byte, 64*kib); ctx.Err() == nil; {
			if _, err := filler.Write(block); err != nil {
				doze(ctx, 200*time.Millisecond)
			}
		}
	})
	s.count("disk", "full")
	do()
}

// refusedForRoom reports whether a full file system accounts for the answer, which then says that nothing has changed.
func (s *soak) refusedForRoom(x *soakExchange) bool {
	unsaved := x.status == http.StatusInternalServerError && bytes.Contains(x.body, []byte("stay as they were"))
	return (x.status == http.StatusInsufficientStorage || unsaved) && s.full.since(x.began)
}

// damageValue flips a bit in what the disk has of one value. It does not while the file system is full, since the place
// of a write that fails is then given to another.
func (s *soak) damageValue(random *rand.Rand, v *soakValue) {
	if !s.flipping.TryLock() {
		return
	}
	defer s.flipping.Unlock()
	v.writer.Lock()
	defer v.writer.Unlock()
	changes, settled := v.history()
	content := v.content(settled)
	if changes[settled] != soakWrite || content.size < 32 {
		return
	}
	// The pieces are aligned, so none lies across two parts.
	from := random.Int64N(content.size/32) * 32
	path, offset := s.findOnDisk([]byte(content.slice(from, from+32)))
	if offset < 0 {
		return
	}
	kind := oneOf(random, "record", "record", "slot")
	if kind == "slot" {
		path = strings.TrimSuffix(path, ".data") + ".summary"
		if offset = slotOf(path, offset); offset < 0 {
			return
		}
	}
	v.damage(settled)
	if tryFlip(path, offset+random.IntN(32), 1<<random.IntN(8)) == nil { // Compaction may have deleted the file.
		s.count("disk", "damaged "+kind)
	}
}

// findOnDisk returns the newest place of some bytes among the values, or a negative offset.
func (s *soak) findOnDisk(piece []byte) (path string, offset int) {
	paths, _ := filepath.Glob(s.server.path("values/*.data"))
	for i := range paths {
		path = paths[len(paths)-1-i]
		data, _ := os.ReadFile(path) // It may have gone.
		if offset = bytes.Index(data, piece); offset >= 0 {
			return path, offset
		}
	}
	return "", -1
}

// slotOf returns where a summary has the slot of the record that covers an offset, or -1.
func slotOf(summary string, offset int) int {
	slots, _ := os.ReadFile(summary) // It may have gone.
	for at := slotSize; at+slotSize <= len(slots); at += slotSize {
		start, size := int(binary.LittleEndian.Uint32(slots[at+8:])), int(binary.LittleEndian.Uint32(slots[at+12:]))
		if start <= offset && offset < start+size {
			return at
		}
	}
	return -1
}
