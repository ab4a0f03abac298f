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

	"larder/internal/config"
)

const (
	stateFile = "rules.json"
	lockFile  = "rules.lock"
)

// stateDir is a directory that this process alone saves rules in.
type stateDir struct {
	path string
	lock *os.File // nil once closed
}

// lockStateDir locks a file and not the directory, which may be a zone's as well.
func lockStateDir(path string) (*stateDir, error) {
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
	return &stateDir{path: path, lock: lock}, nil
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
	return ReplaceFile(filepath.Join(d.path, stateFile), append(text, '\n'))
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

// loadState refuses a file that it cannot honour: to run without a rule that keeps pages out of the cache is not safe.
func loadState(cfg *config.Config, log *slog.Logger) (*state, error) {
	path := filepath.Join(cfg.Server.StateDir, stateFile)
	text, err := os.ReadFile(filepath.Clean(path))
	if errors.Is(err, fs.ErrNotExist) {
		return newState(cfg), nil
	} else if err != nil {
		return nil, err
	}
	var s *state
	from, err := decode(text)
	// Version 1 does not say when a drop was ordered, which was before the file was written.
	if info, failure := os.Stat(path); failure == nil && from.Version == plainVersion {
		for i := range from.PendingDrops {
			from.PendingDrops[i].Until = info.ModTime().UnixMilli()
		}
	}
	if err == nil {
		s, err = restore(cfg, from, log)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w\nCorrect that, or remove the file to run with the configuration's rules alone", path, err)
	}
	return s, nil
}

func decode(text []byte) (*saved, error) {
	var from saved
	err := json.Unmarshal(text, &from)
	if from.Version != plainVersion && from.Version != formatVersion && (err == nil || from.Version != 0) {
		err = fmt.Errorf("its format has version %d, and this program reads versions %d and %d", from.Version, plainVersion, formatVersion)
	}
	return &from, err
}
