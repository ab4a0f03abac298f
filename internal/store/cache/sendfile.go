package cache

import "larder/internal/msg"

// This file is how a Reader's bytes reach a client without a copy: from the zone's memory file, or from the disk's files.

// minFromFile is the least of a part in memory that is worth a system call of its own.
const minFromFile = 16 << 10

// SendFilesTo lets [Reader.SendFile] use w. With verifyAlways, nothing is sent from the disk's files.
func (r *Reader) SendFilesTo(w msg.FileWriter, verifyAlways bool) {
	if !r.object.inline {
		r.files, r.verifyAlways = w, verifyAlways
	}
}

// SendsFiles reports whether SendFile is worth calling.
func (r *Reader) SendsFiles() bool { return r.files != nil }

// FileAtHand reports whether the next bytes are in memory or can be sent from the disk. It reads nothing from there.
func (r *Reader) FileAtHand() bool {
	count := r.nextStretch()
	return count > 0 && (len(r.view) > 0 || r.lendFromDisk(count, nil))
}

// SendFile takes the place of Peek, a write and Discard. It returns how many bytes went, and whether
// the client has no room for more. With neither, the next bytes are not in a file, and are for Peek.
func (r *Reader) SendFile() (sent int, full bool) {
	count := r.nextStretch()
	if count == 0 || len(r.view) > 0 && count < minFromFile {
		return 0, false
	}
	send := func(fd int, offset int64) {
		var err error
		if sent, err = r.files.WriteFile(fd, offset, count); err != nil {
			r.files = nil
		}
		full = sent < count && err == nil
	}
	if fd, offset, ok := r.search.cache.memory.File(r.view); ok {
		send(fd, offset)
	} else {
		r.lendFromDisk(count, send)
	}
	r.view = r.view[min(sent, len(r.view)):]
	r.position += int64(sent)
	return sent, full
}

// nextStretch returns how much is to be read of the present part, and enters that if memory has it.
// It returns 0 while the bytes are on their way from anywhere else.
func (r *Reader) nextStretch() int {
	o, c := r.object, r.search.cache
	if r.files == nil || r.err != nil || r.fill != nil || r.loading || r.spilled != nil || r.position >= min(r.end, o.Size) {
		return 0
	}
	number := int(r.position / o.partSize)
	count := int(min(r.end, o.Size, int64(number+1)*o.partSize) - r.position)
	if len(r.view) > 0 {
		return min(count, len(r.view))
	}
	r.leavePart()
	var found bool
	if r.pin, found = c.memory.Part(o.body, number); found {
		if r.enter(r.pin.Bytes(), number); r.err != nil {
			return 0
		}
		if _, _, inFile := c.memory.File(r.view); !inFile && count >= minFromFile {
			c.zone.NoteCopy(r.pin, number, count)
		}
	}
	return count
}

func (r *Reader) lendFromDisk(count int, send func(fd int, offset int64)) bool {
	o := r.object
	number, skip := int(r.position/o.partSize), int(r.position%o.partSize)
	return !r.verifyAlways && r.search.cache.zone.LendPart(o.body, number, o.partLength(number), skip, count, send)
}
