package live

import (
	"bytes"
	"errors"
	"fmt"
	"hash/crc32"
	"math/bits"
	"os"
	"path/filepath"
	"time"
)

// The state file has no checksum, since people and earlier releases write it too. Its copy has one:
//
//	CRC-32C of all that follows this line, in eight hexadecimal digits
//	the copy's version, a space, and the state file's modification time in Unix nanoseconds
//	the state file's text
//
// Later versions keep the checksum and the version where they are, so that this one can refuse them.
const (
	copyFile    = "rules.copy"
	copyVersion = 1
	sumLength   = len("01234567\n")
)

var (
	errChecksum = errors.New("it fails its checksum")
	errAltered  = errors.New("it differs from its copy in a way that no edit explains")
)

// A stateText is what the state file had in it at some time.
type stateText struct {
	text     []byte
	modified time.Time
}

func sumLine(b []byte) []byte {
	return fmt.Appendf(nil, "%08x\n", crc32.Checksum(b, crc32.MakeTable(crc32.Castagnoli)))
}

// writeCopy follows the writing of the state file. If it fails it leaves no copy, as the old one lacks the last change.
func writeCopy(dir string, text []byte) error {
	path := filepath.Join(dir, copyFile)
	info, err := os.Stat(filepath.Join(dir, stateFile))
	if err == nil {
		body := fmt.Appendf(nil, "%d %d\n%s", copyVersion, info.ModTime().UnixNano(), text)
		err = ReplaceFile(path, append(sumLine(body), body...))
	}
	if err != nil {
		_ = os.Remove(path) // there may be none
	}
	return err
}

func readCopy(dir string) (stateText, error) {
	b, err := os.ReadFile(filepath.Clean(filepath.Join(dir, copyFile)))
	if err != nil {
		return stateText{}, err
	}
	if len(b) < sumLength || !bytes.HasPrefix(b, sumLine(b[sumLength:])) {
		return stateText{}, errChecksum
	}
	head, text, _ := bytes.Cut(b[sumLength:], []byte("\n"))
	var version int
	var modified int64
	if _, err = fmt.Sscan(string(head), &version, &modified); version > copyVersion {
		err = newerFormat{version, copyVersion}
	}
	return stateText{text, time.Unix(0, modified)}, err
}

// isDamageOf tells damage to the original from an edit. Damage leaves the modification time alone, unless the file
// has been copied since. And an edit changes more than one bit, unless it is that of a number.
func (t stateText) isDamageOf(original stateText) bool {
	if t.modified.Equal(original.modified) {
		return !bytes.Equal(t.text, original.text)
	} else if len(t.text) != len(original.text) {
		return false
	}
	flipped := 0
	for i, was := range original.text {
		is := t.text[i]
		if is != was && isDigit(is) && isDigit(was) {
			return false
		}
		flipped += bits.OnesCount8(is ^ was)
	}
	return flipped == 1
}

func isDigit(c byte) bool { return '0' <= c && c <= '9' }
