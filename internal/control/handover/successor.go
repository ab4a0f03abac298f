package handover

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"syscall"
)

// A Successor is the new process, as the old one sees it.
type Successor struct {
	*os.Process
	control channel
	offer   Offer
}

// Start runs offer.Binary in dir, with the arguments and the environment of this process.
func Start(offer Offer, dir string) (*Successor, error) {
	pair, err := syscall.Socketpair(syscall.AF_UNIX, syscall.SOCK_STREAM|syscall.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, os.NewSyscallError("socketpair", err)
	}
	defer syscall.Close(pair[1])
	// Package os would need an os.File for each, which may put the shared socket in blocking mode.
	files := []uintptr{0, 1, 2}
	pass := func(fd int) int {
		files = append(files, uintptr(fd))
		return len(files) - 1
	}
	// Only PWD can say by which of its paths a directory is known, and inside a chroot each has two.
	env := slices.DeleteFunc(os.Environ(), func(entry string) bool { return strings.HasPrefix(entry, "PWD=") })
	env = append(env, "PWD="+dir, variable+"="+strconv.Itoa(pass(pair[1])))
	s := &Successor{control: newChannel(pair[0]), offer: offer.renumbered(pass)}
	pid, err := syscall.ForkExec(offer.Binary, os.Args, &syscall.ProcAttr{Dir: dir, Env: env, Files: files})
	if err == nil {
		s.Process, err = os.FindProcess(pid)
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("cannot run %s: %w", offer.Binary, err), s.control.file.Close())
	}
	return s, nil
}

func (o Offer) renumbered(number func(fd int) int) Offer {
	files := map[string]int{}
	o.Listeners = slices.Clone(o.Listeners)
	for i := range o.Listeners {
		o.Listeners[i].FD = number(o.Listeners[i].FD)
	}
	for use, fd := range o.Files {
		files[use] = number(fd)
	}
	o.Files = files
	return o
}

// Prepare waits until the successor lacks only the directories, and returns the indexes of the listeners that it takes.
func (s *Successor) Prepare(ctx context.Context) (taken []int, err error) {
	m, err := s.ask(ctx, message{Type: "offer", Offer: &s.offer}, "prepared")
	return m.Taken, err
}

// Proceed says that the directories are free, and waits until the successor serves.
func (s *Successor) Proceed(ctx context.Context, state State) error {
	_, err := s.ask(ctx, message{Type: "yielded", State: &state}, "serving")
	return err
}

func (s *Successor) ask(ctx context.Context, question message, want string) (message, error) {
	defer context.AfterFunc(ctx, func() { _ = s.control.file.Close() })()
	// A successor that has failed may have left its reason, and that says more than a failed write.
	_ = s.control.send(question)
	answer, err := s.control.receive(want)
	if err != nil && ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	return answer, err
}

// Abort ends a successor that has failed with err, and returns that with what is known of its end.
// After it, the successor holds no lock and accepts no connection.
func (s *Successor) Abort(err error) error {
	_ = s.control.file.Close()
	_ = s.Kill() // it may have ended by itself
	if state, waitErr := s.Wait(); waitErr == nil && errors.Is(err, errGone) {
		err = fmt.Errorf("%w (%v)", err, state)
	}
	return fmt.Errorf("the new process: %w", err)
}

// Close lets a successor that serves go its own way.
func (s *Successor) Close() error { return errors.Join(s.control.file.Close(), s.Release()) }
