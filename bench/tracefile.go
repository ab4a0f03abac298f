package main

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
)

const (
	maxTraceObject = 64 << 30
	xzMagic        = "\xfd7zXZ\x00"
	// sniffLength is how much of a trace is looked at to tell its format.
	sniffLength = 512
)

// readTraceFile reads a whole trace into memory, through the xz program if it is compressed.
func readTraceFile(ctx context.Context, path string) ([]access, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	if bytes.HasPrefix(data, []byte(xzMagic)) {
		xz := exec.CommandContext(ctx, "xz", "--decompress")
		xz.Stdin, xz.Stderr = bytes.NewReader(data), os.Stderr
		if data, err = xz.Output(); err != nil {
			return nil, fmt.Errorf("decompress with xz: %w", err)
		}
	}
	return parseTrace(data)
}

// parseTrace takes text with a line of "time key size" for each request, or else a big-endian 32-bit key for each.
func parseTrace(data []byte) (accesses []access, err error) {
	if slices.ContainsFunc(data[:min(len(data), sniffLength)], isControl) {
		accesses, err = parseTraceKeys(data)
	} else {
		accesses, err = parseTraceLines(data)
	}
	if err == nil && len(accesses) == 0 {
		return nil, errors.New("it has no requests")
	}
	return accesses, err
}

func isControl(b byte) bool { return b < ' ' && b != '\t' && b != '\r' && b != '\n' }

func parseTraceKeys(data []byte) ([]access, error) {
	if len(data)%4 != 0 {
		return nil, fmt.Errorf("it is not text, and its %d bytes are not a whole number of 32-bit keys", len(data))
	}
	accesses := make([]access, 0, len(data)/4)
	for key := range slices.Chunk(data, 4) {
		accesses = append(accesses, access{int(binary.BigEndian.Uint32(key)), traceObjectSize})
	}
	return accesses, nil
}

// parseTraceLines numbers the keys, which may be any words. Requests are played in the order of the lines, whatever their times.
func parseTraceLines(data []byte) (accesses []access, err error) {
	keys, number := map[string]int{}, 0
	for line := range strings.Lines(string(data)) {
		number++
		fields := strings.Fields(line)
		if len(fields) == 0 {
			continue
		}
		if len(fields) != 3 {
			return nil, fmt.Errorf("line %d: want a time, a key and a size, with spaces between them; got %.60q", number, strings.TrimSpace(line))
		}
		size, err := strconv.Atoi(fields[2])
		if err != nil || size < 1 || size > maxTraceObject {
			return nil, fmt.Errorf("line %d: the size must be from 1 to %d bytes; got %.30q", number, maxTraceObject, fields[2])
		}
		if _, known := keys[fields[1]]; !known {
			keys[fields[1]] = len(keys)
		}
		accesses = append(accesses, access{keys[fields[1]], size})
	}
	return accesses, nil
}
