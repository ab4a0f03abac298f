package daemon

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// maxPIDFile is more than any id takes.
const maxPIDFile = 32

// A pidfile is replaced in one step where the process can write to its directory. Where it cannot, as
// in /run for a user or outside a chroot, it is overwritten through a descriptor from before that time.
type pidfile struct {
	path string // empty: there is none
	held int    // negative: there is no such descriptor
}

// claim makes sure that the file can be written later, and leaves its content. hold says that rights are about to go.
func (f *pidfile) claim(path string, hold bool) error {
	f.path = fullPath(path)
	if f.held >= 0 && (path == "" || f.heldIsAnother()) {
		f.letGo()
	}
	if path == "" || f.held >= 0 {
		return nil
	}
	if hold {
		fd, err := openPlain(f.path, unix.O_RDWR|unix.O_CREAT)
		f.held = fd
		return err
	}
	if info, err := os.Lstat(f.path); err == nil && !info.Mode().IsRegular() {
		return fmt.Errorf("%s is not a plain file", f.path)
	}
	if err := unix.Access(filepath.Dir(f.path), unix.W_OK|unix.X_OK); err != nil {
		return fmt.Errorf("cannot write to %s: %w", filepath.Dir(f.path), err)
	}
	return nil
}

// openPlain refuses links and devices, by which a user could have root change another file.
func openPlain(path string, flags int) (int, error) {
	fd, err := unix.Open(path, flags|unix.O_NOFOLLOW|unix.O_NONBLOCK|unix.O_CLOEXEC, 0o644)
	if err != nil {
		return -1, &fs.PathError{Op: "open", Path: path, Err: err}
	}
	var info unix.Stat_t
	if unix.Fstat(fd, &info) != nil || info.Mode&unix.S_IFMT != unix.S_IFREG || info.Nlink != 1 {
		_ = unix.Close(fd)
		return -1, fmt.Errorf("%s is not a plain file", path)
	}
	return fd, nil
}

// heldIsAnother reports whether the path is known to name another file than the held one.
func (f *pidfile) heldIsAnother() bool {
	var held, named unix.Stat_t
	if unix.Lstat(f.path, &named) != nil {
		return unix.Access(filepath.Dir(f.path), unix.W_OK) == nil
	}
	return unix.Fstat(f.held, &held) != nil || held.Dev != named.Dev || held.Ino != named.Ino
}

func (f *pidfile) letGo() {
	if f.held >= 0 {
		_ = unix.Close(f.held)
		f.held = -1
	}
}

// WritePID puts the id of this process in the pidfile, if there is one.
func (f *pidfile) WritePID() error {
	if f.path == "" {
		return nil
	}
	line := strconv.Itoa(os.Getpid()) + "\n"
	err := f.replace(line)
	if err == nil || f.held < 0 {
		f.letGo()
		return err
	}
	// One write covers all of a longer id, so that a reader never finds digits of both.
	if _, err := unix.Pwrite(f.held, fmt.Appendf(nil, "%-*s", len(f.readHeld()), line), 0); err != nil {
		return err
	}
	return unix.Ftruncate(f.held, int64(len(line)))
}

func (f *pidfile) replace(line string) error {
	next, err := os.CreateTemp(filepath.Dir(f.path), "."+filepath.Base(f.path))
	if err != nil {
		return err
	}
	_, err = next.WriteString(line)
	if err = errors.Join(err, next.Chmod(0o644), next.Close()); err == nil {
		err = os.Rename(next.Name(), f.path)
	}
	if err != nil {
		_ = os.Remove(next.Name())
	}
	return err
}

func (f *pidfile) readHeld() []byte {
	text := make([]byte, maxPIDFile)
	n, _ := unix.Pread(f.held, text, 0)
	return text[:max(n, 0)]
}

// removePID empties a file that it may not remove.
func (f *pidfile) removePID() {
	ours := func(text []byte) bool { return strings.TrimSpace(string(text)) == strconv.Itoa(os.Getpid()) }
	if text, err := os.ReadFile(f.path); err == nil && ours(text) && os.Remove(f.path) == nil {
		return
	}
	if f.held >= 0 && ours(f.readHeld()) {
		_ = unix.Ftruncate(f.held, 0)
	}
}
