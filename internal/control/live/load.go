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

// damagedFile is where a damaged state file is kept for the operator.
const damagedFile = stateFile + ".damaged"

var errNoVersion = errors.New("it has no version")

// A newerFormat is the error for what a later release has written.
type newerFormat struct{ version, known int }

func (e newerFormat) Error() string {
	return fmt.Sprintf("its format has version %d, and this program reads up to version %d", e.version, e.known)
}

// isDamage tells what has befallen a file from what the operator can put right, such as its permissions.
func isDamage(err error) bool {
	if errno, ok := errors.AsType[unix.Errno](err); ok {
		return errno == unix.EIO || errno == unix.EBADMSG || errno == unix.EUCLEAN
	}
	return err != nil && !errors.As(err, new(newerFormat))
}

// A finding is what a state directory holds.
type finding struct {
	state      *state
	damage     error  // what is wrong with the state file
	outcome    string // of that
	copyDamage error
}

// loadState changes nothing. It refuses a sound file that it cannot honour, as a mistake in the configuration would be.
func loadState(cfg *config.Config, log *slog.Logger) (f finding, _ error) {
	dir := cfg.Server.StateDir
	refuse := func(file string, err error) error {
		return fmt.Errorf("%s: %w\nCorrect that, or remove %s to run with the configuration's rules alone", filepath.Join(dir, file), err, stateFile)
	}
	found, err := readStateFile(dir)
	if errors.Is(err, fs.ErrNotExist) {
		return finding{state: newState(cfg)}, nil
	}
	copied, noCopy := readCopy(dir)
	if errors.As(noCopy, new(newerFormat)) {
		return f, refuse(copyFile, noCopy)
	} else if !errors.Is(noCopy, fs.ErrNotExist) {
		f.copyDamage = noCopy
	}
	if err == nil && noCopy == nil && found.isDamageOf(copied) {
		err = errAltered
	}
	var from *saved
	if err == nil {
		from, err = found.decode()
	}
	if isDamage(err) {
		if f.damage = err; noCopy != nil {
			f.state, f.outcome = withoutSavedRules(cfg)
			return f, nil
		}
		f.outcome = "its copy takes its place"
		from, err = copied.decode()
	}
	if err == nil {
		f.state, err = restore(cfg, from, log)
	}
	if err != nil {
		return f, refuse(stateFile, err)
	}
	return f, nil
}

// withoutSavedRules caches nothing, since a lost change may have kept pages out of the cache. The rules for values stay
// on, so that those can be read. A node of a cluster starts as a new one: its own changes could become everybody's.
func withoutSavedRules(cfg *config.Config) (_ *state, outcome string) {
	s := newState(cfg)
	if cfg.Cluster != nil {
		return s, "it has no sound copy, so the node takes the rules from Redis"
	}
	for _, in := range cfg.Routes {
		if !in.KV {
			s.switchOff(in)
		}
	}
	return s, "it has no sound copy, so its changes are lost and all rules that cache are switched off; " +
		"switch them on through the manager, or remove the file and restart"
}

// report logs any damage, and keeps a damaged state file from being lost to the next save. It links the file, which needs
// no room, and does not move it, since a missing one means that there are no changes.
func (f finding) report(dir string, log *slog.Logger) {
	if f.copyDamage != nil {
		log.Warn("the copy of the saved rules is damaged, and is written anew", "file", filepath.Join(dir, copyFile), "error", f.copyDamage)
	}
	if f.damage == nil {
		return
	}
	path, aside := filepath.Join(dir, stateFile), filepath.Join(dir, damagedFile)
	log.Error(f.String(), "file", path, "kept", aside, "error", f.damage)
	_ = os.Remove(aside) // there may be none
	if err := os.Link(path, aside); err != nil {
		log.Warn("the damaged file cannot be kept", "error", err)
	}
}

func (f finding) String() string { return stateFile + " is damaged: " + f.outcome }

func readStateFile(dir string) (stateText, error) {
	path := filepath.Clean(filepath.Join(dir, stateFile))
	info, err := os.Stat(path)
	if err != nil {
		return stateText{}, err
	}
	text, err := os.ReadFile(path)
	return stateText{text, info.ModTime()}, err
}

func (t stateText) decode() (*saved, error) {
	from, err := decode(t.text)
	// Version 1 does not say when a drop was ordered, which was before the file was written.
	if from.Version == plainVersion {
		for i := range from.PendingDrops {
			from.PendingDrops[i].Until = t.modified.UnixMilli()
		}
	}
	return from, err
}

func decode(text []byte) (*saved, error) {
	var from saved
	err := json.Unmarshal(text, &from)
	if from.Version > formatVersion {
		err = newerFormat{from.Version, formatVersion}
	} else if from.Version < plainVersion && err == nil {
		err = errNoVersion
	}
	return &from, err
}
