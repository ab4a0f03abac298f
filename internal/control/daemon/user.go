package daemon

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/user"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"larder/internal/config"
)

// An account is who the process is to be. A nil one leaves it as it is.
type account struct {
	name     string
	uid, gid int
	groups   []int
}

// findAccount reads "NAME" or "NAME:GROUP". A number needs no entry in /etc/passwd or /etc/group.
func findAccount(text string) (*account, error) {
	if text == "" {
		return nil, nil
	}
	name, group, hasGroup := strings.Cut(text, ":")
	uid, numeric := parseID(name)
	lookUp := user.Lookup
	if numeric {
		lookUp = user.LookupId
	}
	a := &account{name: text, uid: uid, gid: os.Getegid()}
	switch entry, err := lookUp(name); {
	case err == nil:
		a.uid, _ = parseID(entry.Uid)
		a.gid, _ = parseID(entry.Gid)
		ids, _ := entry.GroupIds() // without /etc/group there are no others
		for _, id := range ids {
			if gid, ok := parseID(id); ok && id != entry.Gid {
				a.groups = append(a.groups, gid)
			}
		}
	case !numeric:
		return nil, fmt.Errorf("server.user: there is no user %q in /etc/passwd; create it, or give its number", name)
	case !hasGroup && uid != os.Geteuid():
		return nil, fmt.Errorf(`server.user: /etc/passwd has no group for the user %d; write "%[1]d:GROUP"`, uid)
	}
	if hasGroup {
		if a.gid, numeric = parseID(group); !numeric {
			entry, err := user.LookupGroup(group)
			if err != nil {
				return nil, fmt.Errorf("server.user: there is no group %q in /etc/group; create it, or give its number", group)
			}
			a.gid, _ = parseID(entry.Gid)
		}
	}
	return a, nil
}

// parseID refuses the highest number, which tells the kernel to change nothing.
func parseID(text string) (int, bool) {
	id, err := strconv.ParseUint(text, 10, 32)
	return int(id), err == nil && id != 1<<32-1
}

// accountToBecome returns nil if the process is that user already.
func accountToBecome(text string) (*account, error) {
	a, err := findAccount(text)
	switch {
	case a == nil || os.Geteuid() == 0:
		return a, err
	case a.uid == os.Geteuid() && (a.gid == os.Getegid() || !strings.Contains(text, ":")):
		return nil, nil
	}
	return nil, fmt.Errorf("server.user: only root can become %q, and this process runs as %d:%d; start it as root or as that user",
		text, os.Geteuid(), os.Getegid())
}

// giveLogs lets the user open the log files again. A link or a device is left as it is.
func (a *account) giveLogs(log config.Log) error {
	for _, path := range []string{log.File, log.Access} {
		if a == nil || path == "" || path == "-" {
			continue
		}
		if fd, err := openPlain(path, unix.O_RDONLY); err == nil {
			if err := errors.Join(unix.Fchown(fd, a.uid, -1), unix.Close(fd)); err != nil {
				return fmt.Errorf("server.user: cannot give %s to %s: %w", path, a.name, err)
			}
		}
	}
	return nil
}

// become makes those of the directories that are missing for the user, and gives up root on every thread.
func (a *account) become(dirs []place) error {
	if a == nil {
		return nil
	}
	for _, dir := range dirs {
		// Whoever opens the directory reports why it could not be made.
		if os.MkdirAll(filepath.Dir(dir.path), 0o755) == nil && os.Mkdir(dir.path, 0o700) == nil {
			if err := os.Lchown(dir.path, a.uid, a.gid); err != nil {
				return err
			}
		}
	}
	err := syscall.Setgroups(append(a.groups, a.gid))
	if err == nil {
		err = syscall.Setgid(a.gid)
	}
	if err == nil {
		err = syscall.Setuid(a.uid)
	}
	if err != nil {
		return fmt.Errorf("cannot become %s: %w", a.name, err)
	}
	return nil
}

// checkAccess finds what an earlier run as root has left, which a zone would take for damage.
func checkAccess(cfg *config.Config) error {
	if cfg.Server.User == "" {
		return nil
	}
	for _, dir := range directories(cfg) {
		err := unix.Access(dir.path, unix.R_OK|unix.W_OK|unix.X_OK)
		files, _ := os.ReadDir(dir.path)
		for _, file := range files {
			if err == nil && file.Type().IsRegular() {
				err = unix.Access(filepath.Join(dir.path, file.Name()), unix.R_OK|unix.W_OK)
			}
		}
		if errors.Is(err, fs.ErrPermission) {
			return fmt.Errorf("%s: the user %s cannot use %s or a file in it; run chown -R %[2]s %[3]s, and let the user reach it",
				dir.key, cfg.Server.User, dir.path)
		}
	}
	return nil
}
