package live

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

const (
	stateFile = "rules.json"
	lockFile  = "rules.lock"
)

// stateDir is a directory that this process alone saves rules in.
type stateDir struct {
	path string
	lock *os.File // nil once closed
	log  *slog.Logger
}

// lockStateDir locks a file and not the directory, which may be a zone's as well.
func lockStateDir(path string, log *slog.Logger) (*stateDir, error) {
	if err := makeDir(filepath.Clean(path)); err != nil {
		return nil, err
	}
	lock, err := os.OpenFile(filepath.Clean(filepath.Join(path, lockFile)), os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return nil, err
	}
	if err = unix.Flock(int(lock.Fd()), unix.LOCK_EX|unix.LOCK_NB); errors.Is(err, unix.EWOULDBLOCK) {
		err = fmt.Errorf("another process uses %s; stop it, or give each its own directory", path)
	}
	if err != nil {
		return nil, errors.Join(err, lock.Close())
	}
	return &stateDir{path: path, lock: lock, log: log}, nil
}

// makeDir puts every directory that it makes on stable storage.
func makeDir(path string) error {
	if _, err := os.Stat(path); !errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err := makeDir(filepath.Dir(path)); err != nil {
		return err
	}
	return errors.Join(os.MkdirAll(path, 0o700), syncDir(filepath.Dir(path)))
}

func (d *stateDir) Close() error {
	lock := d.lock
	d.lock = nil
	return lock.Close()
}

// save replaces the file in one step, and returns once that is on stable storage. A nil d saves nothing.
func (d *stateDir) save(s *state) error {
	if d == nil {
		return nil
	}
	if d.lock == nil {
		return fs.ErrClosed
	}
	text, err := json.MarshalIndent(s.saved(), "", "  ")
	if err != nil {
		return err
	}
	text = append(text, '\n')
	if err := ReplaceFile(filepath.Join(d.path, stateFile), text); err != nil {
		return err
	}
	if err := writeCopy(d.path, text); err != nil {
		d.log.Warn("the rules are saved, but without a copy", "error", err)
	}
	return nil
}

// ReplaceFile leaves the old text or the new one after a power cut, and the new one once it has returned.
func ReplaceFile(path string, text []byte) error {
	file, err := os.OpenFile(filepath.Clean(path+".new"), os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	_, err = file.Write(text)
	if err := errors.Join(err, file.Sync(), file.Close()); err != nil {
		_ = os.Remove(file.Name()) // it would only take room
		return err
	}
	if err := os.Rename(file.Name(), path); err != nil {
		return err
	}
	return syncDir(filepath.Dir(path))
}

func syncDir(path string) error {
	dir, err := os.Open(filepath.Clean(path))
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}
