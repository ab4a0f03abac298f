package e2e

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"
)

// A smallDisk is a tmpfs that no other scenario sees. It lies in the mount namespace of a process that does nothing
// else, and is reached through that one's root under /proc.
type smallDisk struct {
	t   *testing.T
	dir string
}

// mountSmallDisk mounts at an empty directory. Without root it takes a user namespace as well.
func mountSmallDisk(t *testing.T, at string, size int64) smallDisk {
	t.Helper()
	args := []string{"--mount", "/bin/sh", "-c", `mount -t tmpfs -o "size=$1" tmpfs "$0" && echo mounted && exec cat`, at, fmt.Sprint(size)}
	if os.Geteuid() != 0 {
		args = append([]string{"--map-root-user"}, args...)
	}
	cmd := exec.Command(needProgram(t, "unshare"), args...)
	_, err := cmd.StdinPipe() // cat ends when the tests do
	noError(t, err)
	holder := spawn(t, cmd)
	holder.stopping = true
	eventually(t, "the file system is mounted", func() bool {
		if !holder.running() {
			unavailable(t, "cannot mount a tmpfs: "+holder.log.String())
		}
		return strings.Contains(holder.log.String(), "mounted\n")
	})
	return smallDisk{t, holder.procPath("root") + at}
}

func (d smallDisk) free() int64 {
	var fs unix.Statfs_t
	noError(d.t, unix.Statfs(d.dir, &fs))
	return int64(fs.Bavail) * fs.Bsize
}

// fill takes all the room that is left, as another program might.
func (d smallDisk) fill() (undo func()) {
	d.t.Helper()
	f, err := os.CreateTemp(d.dir, "filler")
	noError(d.t, err)
	defer f.Close()
	for block := make([]byte, 64*kib); err == nil; {
		_, err = f.Write(block)
	}
	if !errors.Is(err, syscall.ENOSPC) {
		d.t.Fatal(err)
	}
	return func() { noError(d.t, os.Remove(f.Name())) }
}

// flipBit changes one bit of a file in place, so the server may be running.
func flipBit(t *testing.T, path string, offset int) {
	t.Helper()
	noError(t, tryFlip(path, offset, 1))
}

func tryFlip(path string, offset int, bit byte) error {
	f, err := os.OpenFile(path, os.O_RDWR, 0)
	if err != nil {
		return err
	}
	defer f.Close()
	b := make([]byte, 1)
	if _, err = f.ReadAt(b, int64(offset)); err == nil {
		_, err = f.WriteAt([]byte{b[0] ^ bit}, int64(offset))
	}
	return err
}

// flipBitIn damages every copy of a text in a zone's data files, and returns how many there are.
func flipBitIn(t *testing.T, dir, text string) (copies int) {
	t.Helper()
	paths, err := filepath.Glob(filepath.Join(dir, "*.data"))
	noError(t, err)
	for _, path := range paths {
		data, err := os.ReadFile(path)
		noError(t, err)
		for at := 0; bytes.Contains(data[at:], []byte(text)); copies++ {
			at += bytes.Index(data[at:], []byte(text)) + len(text)
			flipBit(t, path, at-1)
		}
	}
	return copies
}

// awaitDamage waits for a line of the log that reports damage and names the path.
func (p *process) awaitDamage(path string) {
	p.t.Helper()
	eventually(p.t, "the log names "+path+" as damaged", func() bool {
		for line := range strings.Lines(p.log.String()) {
			if _, key, _ := strings.Cut(line, " key="); strings.Contains(line, "damaged") && strings.Contains(key, path) {
				return true
			}
		}
		return false
	})
}
