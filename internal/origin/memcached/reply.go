package memcached

import (
	"bytes"
	"errors"
	"fmt"
	"math"
)

const (
	// maxLine bounds a reply's first line: a key, three numbers, and room for a server's complaint.
	maxLine = 512
	// maxValue is the largest item that memcached can be set to hold.
	maxValue = 1 << 30
	// serverError begins the line with which a server declines one command.
	serverError = "SERVER_ERROR "
	// valueEnd follows the bytes of a value.
	valueEnd = "\r\nEND\r\n"
)

var (
	errLongLine = errors.New("the reply's first line is too long")
	errOtherKey = errors.New("the reply is for another key")
	errNoEnd    = errors.New("the value does not end where its length says")
)

// A Reply is the first line of the answer to a get of one key.
type Reply struct {
	Key   []byte // nil for a miss; it points into the parser's input
	Flags uint32
	Size  int64
}

// ParseReply reads the line at the start of buf, and returns its length, or 0 if more is needed.
// Anything but "END" or "VALUE key flags size" is an error, a server's own error line included.
func ParseReply(buf []byte) (r Reply, n int, err error) {
	end := bytes.IndexByte(buf[:min(len(buf), maxLine)], '\n')
	if end < 0 {
		if len(buf) >= maxLine {
			return r, 0, errLongLine
		}
		return r, 0, nil
	}
	line := buf[:end+1]
	if string(line) == "END\r\n" {
		return r, len(line), nil
	}
	rest, isValue := bytes.CutPrefix(line, []byte("VALUE "))
	key, rest, _ := bytes.Cut(rest, []byte(" "))
	flags, rest := cutNumber(rest, ' ', math.MaxUint32)
	size, rest := cutNumber(rest, '\r', maxValue)
	if !isValue || !validKey(key) || flags < 0 || size < 0 || len(rest) != 1 {
		return r, 0, fmt.Errorf("unexpected reply %.80q", line)
	}
	return Reply{Key: key, Flags: uint32(flags), Size: size}, len(line), nil
}

// cutNumber reads digits and the byte that ends them. It returns -1 if there is no such number up to limit.
func cutNumber(b []byte, end byte, limit int64) (n int64, rest []byte) {
	for i, c := range b {
		if c == end && i > 0 {
			return n, b[i+1:]
		}
		if n = n*10 + int64(c-'0'); c-'0' > 9 || n > limit {
			break
		}
	}
	return -1, nil
}
