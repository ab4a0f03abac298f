// Package daemon settles the process in its surroundings: its user, root and directory, its pidfile, and systemd.
package daemon

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"time"

	"larder/internal/config"
	"larder/internal/control/handover"
)

// The uses of the descriptors that a successor inherits, since it may lack the right to open them.
const (
	pidfileUse = "pidfile"
	notifyUse  = "notify"
)

// A Process is this one, once it has settled. Calls must not overlap, apart from those that only tell systemd.
type Process struct {
	notifier
	pidfile
	settings    config.Process
	binary, dir string // as at the start
}

// Check reports what is wrong with the settings for the process, as far as can be told without applying them.
func Check(cfg *config.Config) error {
	_, err := findAccount(cfg.Server.User)
	return errors.Join(err, checkWorkDir(cfg.Server.WorkDir), checkRoot(cfg))
}

// Settle applies the settings. from is nil unless the process is a successor, which is born with some of them.
func Settle(cfg *config.Config, from *handover.Offer, log *slog.Logger) (*Process, error) {
	p := &Process{settings: cfg.Server.Process, notifier: notifier{socket: -1}, pidfile: pidfile{held: -1}}
	if from == nil {
		from = &handover.Offer{Binary: ownPath()}
		from.Dir, _ = os.Getwd() // without one, a successor starts in the root
	}
	p.binary, p.dir = from.Binary, from.Dir
	for use, fd := range from.Files {
		switch syscall.CloseOnExec(fd); use {
		case pidfileUse:
			p.held = fd
		case notifyUse:
			p.socket = fd
		default:
			_ = syscall.Close(fd)
		}
	}
	if err := p.connect(os.Getenv("NOTIFY_SOCKET")); err != nil {
		log.Warn("cannot reach NOTIFY_SOCKET", "error", err)
	}
	if err := p.apply(cfg, from); err != nil {
		p.Close()
		return nil, err
	}
	if _, offset := time.Now().Zone(); from.Chroot != "" && offset != from.UTCOffset {
		log.Warn("the time zone has changed with the upgrade; copy /etc/localtime into the chroot")
	}
	return p, nil
}

// apply opens what needs root, or lies outside the new root, before it gives up either.
func (p *Process) apply(cfg *config.Config, from *handover.Offer) error {
	settings := &p.settings
	if from.Chroot != "" && fullPath(settings.Chroot) != from.Chroot {
		return errors.New("a change to server.chroot needs a restart")
	}
	confine := settings.Chroot != "" && from.Chroot == ""
	var user *account
	var err error
	if settings.User != from.User {
		if user, err = accountToBecome(settings.User); err != nil {
			return err
		}
	}
	if confine {
		err = checkRoot(cfg)
	} else if settings.Chroot != "" {
		err = checkInside(cfg)
	}
	if err != nil {
		return err
	}
	if err := p.claim(settings.PIDFile, user != nil || confine); err != nil {
		return fmt.Errorf("server.pidfile: %w", err)
	}
	if err := user.giveLogs(cfg.Log); err != nil {
		return err
	}
	if confine {
		if err := enterRoot(cfg, p.binary); err != nil {
			return fmt.Errorf("server.chroot: %w", err)
		}
	}
	if err := user.become(directories(cfg)); err != nil {
		return fmt.Errorf("server.user: %w", err)
	}
	if settings.WorkDir != "" {
		if err := os.Chdir(settings.WorkDir); err != nil {
			return fmt.Errorf("server.workdir: %w", err)
		}
	}
	return checkAccess(cfg)
}

func checkWorkDir(dir string) error {
	if dir == "" {
		return nil
	}
	if _, err := os.Stat(dir + "/."); err != nil {
		return fmt.Errorf("server.workdir: %s: %w", dir, errors.Unwrap(err))
	}
	return nil
}

// Admit reports whether the process can run by another configuration with the same settings.
func (p *Process) Admit(cfg *config.Config) error {
	if p.settings.Chroot == "" || cfg.Server.Chroot != p.settings.Chroot {
		return nil
	}
	return checkInside(cfg)
}

// Explain adds to the error for a file what the settings have to do with it.
func (p *Process) Explain(err error) error {
	switch {
	case errors.Is(err, fs.ErrNotExist) && p.settings.Chroot != "":
		return fmt.Errorf("%w; only what lies inside server.chroot (%s) can be reached", err, p.settings.Chroot)
	case errors.Is(err, fs.ErrPermission) && p.settings.User != "":
		return fmt.Errorf("%w; the process runs as server.user (%s)", err, p.settings.User)
	}
	return err
}

// ownPath keeps the links in the path by which the program was started, since a release may repoint one.
func ownPath() string {
	running, _ := os.Executable()
	named, err := exec.LookPath(os.Args[0])
	if err != nil {
		return running
	}
	a, errNamed := os.Stat(named)
	b, errRunning := os.Stat(running)
	if errNamed == nil && errRunning == nil && !os.SameFile(a, b) {
		return running // whoever started the program has given it another's name
	}
	return fullPath(named)
}

func fullPath(path string) string {
	if path == "" {
		return ""
	}
	full, _ := filepath.Abs(path)
	return cmp.Or(full, path)
}

// Offer returns what a successor gets, apart from the listeners, and the directory for it to start in.
func (p *Process) Offer() (offer handover.Offer, dir string, err error) {
	if os.Getpid() == 1 {
		return offer, "", errors.New("as process 1 it would take its successor with it when it ends; replace the container instead")
	}
	offer = handover.Offer{
		Binary: p.binary, Dir: p.dir, User: p.settings.User, Chroot: fullPath(p.settings.Chroot), Files: map[string]int{},
	}
	_, offer.UTCOffset = time.Now().Zone()
	for use, fd := range map[string]int{pidfileUse: p.held, notifyUse: p.socket} {
		if fd >= 0 {
			offer.Files[use] = fd
		}
	}
	if _, err := os.Stat(p.dir + "/."); err != nil || p.dir == "" {
		return offer, "/", nil //nolint:nilerr // full paths need no directory
	}
	return offer, p.dir, nil
}

// Replaced says that the process with this id is the service from now on.
func (p *Process) Replaced(pid int) {
	p.notify(fmt.Sprintf("MAINPID=%d", pid))
}

// Close removes the pidfile, if it still names this process.
func (p *Process) Close() {
	p.removePID()
	p.letGo()
	if p.socket >= 0 {
		_ = syscall.Close(p.socket)
	}
}
