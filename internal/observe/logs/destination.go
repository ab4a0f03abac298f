package logs

import (
	"bytes"
	"errors"
	"io"
	"os"
	"path/filepath"
	"sync/atomic"
	"syscall"
)

// pipeBuf is the most that a pipe takes in one piece, with no other writer's bytes in between.
const pipeBuf = 4096

var newline = []byte("\n")

// A destination takes whole lines. Only one goroutine writes to it.
type destination struct {
	io.Writer
	file    *os.File // nil for a standard stream, which is not ours to close
	regular bool
	torn    []byte // what a failed write has left of a line; it goes before any other
	writes  atomic.Int64
}

// openFile never waits, not even for a FIFO to have a reader.
func openFile(path string) (*destination, error) {
	const flags = os.O_APPEND | os.O_CREATE | syscall.O_NONBLOCK
	file, err := os.OpenFile(filepath.Clean(path), flags|os.O_WRONLY, 0o640)
	if errors.Is(err, syscall.ENXIO) {
		file, err = os.OpenFile(filepath.Clean(path), flags|os.O_RDWR, 0o640) // fifo(7)
	}
	if err != nil {
		return nil, err
	}
	return &destination{Writer: file, file: file, regular: isRegular(file)}, nil
}

func isRegular(w io.Writer) bool {
	file, ok := w.(*os.File)
	if !ok {
		return false
	}
	info, err := file.Stat()
	return err == nil && info.Mode().IsRegular()
}

// isAt reports whether path still names the open file.
func (d *destination) isAt(path string) bool {
	if d.file == nil {
		return false
	}
	open, err := d.file.Stat()
	named, missing := os.Stat(path)
	return err == nil && missing == nil && os.SameFile(open, named)
}

// put writes lines, and returns how many are lost and why.
func (d *destination) put(lines []byte) (lost int, err error) {
	if len(d.torn) > 0 {
		n, err := d.Write(d.torn)
		if d.torn = d.torn[n:]; err != nil {
			return bytes.Count(lines, newline), err
		}
	}
	for len(lines) > 0 {
		n, err := d.Write(d.piece(lines))
		if err != nil {
			if n > 0 && lines[n-1] != '\n' {
				end := n + bytes.IndexByte(lines[n:], '\n') + 1
				d.torn, n = bytes.Clone(lines[n:end]), end
			}
			return bytes.Count(lines[n:], newline), err
		}
		lines = lines[n:]
		d.writes.Add(1)
	}
	return 0, nil
}

// piece returns the lines for one write. A pipe may be shared with the other log, or another process.
func (d *destination) piece(lines []byte) []byte {
	if d.regular || len(lines) <= pipeBuf {
		return lines
	}
	if end := bytes.LastIndexByte(lines[:pipeBuf], '\n'); end >= 0 {
		return lines[:end+1]
	}
	return lines[:bytes.IndexByte(lines, '\n')+1]
}

func (d *destination) close() {
	if d.file != nil {
		_ = d.file.Close() // what it could report is lost already
	}
}
