// Package handover is the talk between a running process and the one that replaces it:
//
//	old: offer     the sockets, as descriptors that the new process has inherited
//	new: prepared  it has done all that it can without the directories
//	old: yielded   it no longer accepts, and has unlocked the directories
//	new: serving
//
// The new process may say failed in place of either of its messages. Each is a line of JSON on a Unix
// socket. The two are different releases, so the format only grows: see docs/running.md.
package handover

import (
	"bufio"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"syscall"
)

const (
	// version changes only with what an older reader could not ignore.
	version = 1
	// variable names the descriptor of the control socket in the environment of the new process.
	variable   = "LARDER_HANDOVER"
	maxMessage = 16 << 20
)

var errGone = errors.New("it has ended")

// An Offer is what the old process has to give.
type Offer struct {
	Listeners []Listener `json:"listeners"`
	// Files has the other descriptors, by their use. The new process closes those that it does not know.
	Files map[string]int `json:"files,omitempty"`
	// Binary and Dir are the program's path and the directory in which the first process started.
	Binary string `json:"binary"`
	Dir    string `json:"dir"`
	// User and Chroot are the settings that the old process has applied, and so the new one is born with.
	User      string `json:"user,omitempty"`
	Chroot    string `json:"chroot,omitempty"`
	UTCOffset int    `json:"utc_offset,omitempty"` // of local time, in seconds
}

// A Listener is a listening socket, with what the configuration said of it.
type Listener struct {
	FD      int    `json:"fd"`
	Network string `json:"network"`
	Bind    string `json:"bind"` // as configured, so perhaps with port 0; a path is a full one
	Name    string `json:"name,omitempty"`
	Manager bool   `json:"manager,omitempty"`
}

// A State is what has been set through the manager and is on no disk.
type State struct {
	Rules   json.RawMessage              `json:"rules,omitempty"`   // in the format of rules.json
	Servers map[string]map[string]string `json:"servers,omitempty"` // states, by upstream and server
}

type message struct {
	Version int    `json:"version"`
	Type    string `json:"type"`
	Offer   *Offer `json:"offer,omitempty"`
	Taken   []int  `json:"taken,omitempty"`  // with prepared: indexes of the offer's listeners
	State   *State `json:"estate,omitempty"` // its name on the wire is part of version 1
	Error   string `json:"error,omitempty"`
}

// A channel is one end of the control socket.
type channel struct {
	file  *os.File
	lines *bufio.Scanner
}

func newChannel(fd int) channel {
	syscall.CloseOnExec(fd)
	_ = syscall.SetNonblock(fd, true) // for deadlines; a bad descriptor fails at its first use
	c := channel{file: os.NewFile(uintptr(fd), "the control socket")}
	c.lines = bufio.NewScanner(c.file)
	c.lines.Buffer(nil, maxMessage)
	return c
}

func (c channel) send(m message) error {
	m.Version = version
	return json.NewEncoder(c.file).Encode(m)
}

func (c channel) receive(want string) (m message, err error) {
	if !c.lines.Scan() {
		if err = cmp.Or(c.lines.Err(), io.EOF); errors.Is(err, io.EOF) || errors.Is(err, syscall.ECONNRESET) {
			err = errGone
		}
		return m, err
	}
	switch err := json.Unmarshal(c.lines.Bytes(), &m); {
	case m.Type == "failed":
		return m, errors.New(m.Error)
	case m.Version != version && m.Version != 0:
		return m, fmt.Errorf("version %d of the handover protocol cannot talk with version %d; restart instead", version, m.Version)
	case err != nil:
		return m, fmt.Errorf("a bad message on the control socket: %w", err)
	case m.Type != want, want == "offer" && m.Offer == nil, want == "yielded" && m.State == nil:
		return m, fmt.Errorf("a bad message on the control socket: %q where a whole %q is due", m.Type, want)
	}
	return m, nil
}
