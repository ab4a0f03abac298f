package main

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strconv"
	"strings"
)

const (
	mib       = 1 << 20
	titleMiB  = 64
	titleSize = titleMiB * mib
	// Titles are hard links to this many files: few, to save disk, but enough to notice bytes of the wrong title.
	distinctTitles = 5
)

// titlePath names a title, counted from 1, as scripts/viewer.lua does.
func titlePath(title int) string { return fmt.Sprintf("/library/%d.bin", title) }

func (o *origin) titleFile(title int) string { return filepath.Join(o.root, titlePath(title)) }

// publishLibrary adds the titles that the origin lacks. nginx gives each a strong ETag.
func (o *origin) publishLibrary(titles int) error {
	if err := makeOpenDir(filepath.Dir(o.titleFile(1))); err != nil {
		return err
	}
	for title := 1; title <= titles; title++ {
		if err := o.publishTitle(title); err != nil && !errors.Is(err, os.ErrExist) {
			return err
		}
	}
	return nil
}

func (o *origin) publishTitle(title int) error {
	path := o.titleFile(title)
	if title > distinctTitles {
		return os.Link(o.titleFile(title-distinctTitles), path)
	}
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	_, err = io.CopyN(file, rand.NewChaCha8([32]byte{byte(title)}), titleSize)
	return errors.Join(err, file.Close(), openToWorkers(path))
}

// holds reports whether a title has these bytes at this offset.
func (o *origin) holds(title, offset int, body []byte) (bool, error) {
	file, err := os.Open(o.titleFile(title))
	if err != nil {
		return false, err
	}
	defer file.Close()
	want := make([]byte, len(body))
	_, err = file.ReadAt(want, int64(offset))
	return bytes.Equal(body, want), err
}

// takeSent returns how many bytes of the library the origin has sent since the last call.
// The origin must be at rest, because it logs a response at its end.
func (o *origin) takeSent() (total int, err error) {
	text, err := os.ReadFile(o.sentLog)
	if err != nil {
		return 0, err
	}
	for line := range strings.FieldsSeq(string(text)) {
		size, err := strconv.Atoi(line)
		if err != nil {
			return 0, fmt.Errorf("the origin's log: %w", err)
		}
		total += size
	}
	return total, os.Truncate(o.sentLog, 0)
}
