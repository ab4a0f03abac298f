package logs

import (
	"io"
	"os"
	"path/filepath"
	"sync"
)

// A file is a log's destination, which may be exchanged between two writes.
type file struct {
	fallback io.Writer // for an empty path
	path     string

	mu      sync.Mutex
	current *os.File
}

func (f *file) Write(p []byte) (int, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.current == nil {
		return f.fallback.Write(p)
	}
	return f.current.Write(p)
}

// open changes nothing if it fails.
func (f *file) open(path string) (err error) {
	var next *os.File
	if path != "" {
		if next, err = os.OpenFile(filepath.Clean(path), os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o640); err != nil {
			return err
		}
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.current != nil {
		_ = f.current.Close() // what it could report is lost already
	}
	f.current, f.path = next, path
	return nil
}
