package netpoll

import (
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"
)

// The constants and layouts of io_uring(7) that a ring needs.
const (
	opSend    = 26
	opReceive = 27

	ringEntries = 2 * batchSize
	// neededFeatures are one mapping for both queues, and Linux 5.12, whose sends and receives heed MSG_DONTWAIT.
	neededFeatures = 1<<0 | 1<<9
	enterAndWait   = 1
	requestsOffset = 0x10000000
)

type ringParams struct {
	requests, results, flags, _, _, features uint32
	_                                        [4]uint32
	request                                  struct {
		head, tail, mask, _, _, _, array, _ uint32
		_                                   uint64
	}
	result struct {
		head, tail, mask, _, _, entries, _, _ uint32
		_                                     uint64
	}
}

type ringRequest struct {
	op      uint8
	_       [3]uint8
	fd      int32
	_       uint64
	address uint64
	length  uint32
	flags   uint32
	tag     uint64
	_       [3]uint64
}

type ringResult struct {
	tag uint64
	n   int32
	_   uint32
}

// A ring makes many sends or receives in one system call, and is used for nothing else. Each has
// MSG_DONTWAIT, so all are complete when that call returns: the kernel keeps no buffer, and
// readiness still comes from the poller.
type ring struct {
	fd                 int
	queues, requestMem []byte
	probe              [1]call // here, and so on the heap

	requests               []ringRequest
	results                []ringResult
	requestTail            *atomic.Uint32
	resultHead, resultTail *atomic.Uint32
}

// openRing returns nil where io_uring is missing or forbidden, as it is in many containers.
func openRing() *ring {
	var p ringParams
	fd, _, errno := unix.Syscall(unix.SYS_IO_URING_SETUP, ringEntries, uintptr(unsafe.Pointer(&p)), 0)
	if errno != 0 {
		return nil
	}
	r := &ring{fd: int(fd)}
	size := max(p.request.array+p.requests*4, p.result.entries+p.results*uint32(unsafe.Sizeof(ringResult{})))
	r.queues, _ = unix.Mmap(r.fd, 0, int(size), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	r.requestMem, _ = unix.Mmap(r.fd, requestsOffset, int(p.requests)*int(unsafe.Sizeof(ringRequest{})), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	if p.features&neededFeatures != neededFeatures || r.queues == nil || r.requestMem == nil {
		r.close()
		return nil
	}
	word := func(at uint32) *atomic.Uint32 { return (*atomic.Uint32)(unsafe.Pointer(&r.queues[at])) }
	r.requestTail, r.resultHead, r.resultTail = word(p.request.tail), word(p.result.head), word(p.result.tail)
	r.requests = unsafe.Slice((*ringRequest)(unsafe.Pointer(&r.requestMem[0])), p.requests)
	r.results = unsafe.Slice((*ringResult)(unsafe.Pointer(&r.queues[p.result.entries])), p.results)
	for i := range p.requests {
		word(p.request.array + 4*i).Store(i)
	}
	if !r.works() {
		r.close()
		return nil
	}
	return r
}

// works passes a byte through the ring, since a sandbox may offer one and refuse its operations.
func (r *ring) works() bool {
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return false
	}
	defer closeSocket(pair[0])
	defer closeSocket(pair[1])
	for i, op := range [...]uint8{opSend, opReceive} {
		r.probe[0] = call{conn: &Conn{fd: pair[i]}, bytes: make([]byte, 1)}
		if r.perform(op, r.probe[:]) != 1 || r.probe[0].n != 1 {
			return false
		}
	}
	return true
}

// perform makes at most ringEntries calls, and returns how many. If that is not all, the ring is of no more use.
// The calls' bytes are on the Go heap, which does not move, and calls keeps them alive.
func (r *ring) perform(op uint8, calls []call) int {
	tail := r.requestTail.Load()
	for i := range calls {
		k := &calls[i]
		r.requests[(tail+uint32(i))%ringEntries] = ringRequest{
			op: op, fd: int32(k.conn.fd), flags: unix.MSG_DONTWAIT | unix.MSG_NOSIGNAL, tag: uint64(i),
			address: uint64(uintptr(unsafe.Pointer(unsafe.SliceData(k.bytes)))), length: uint32(len(k.bytes)),
		}
	}
	r.requestTail.Store(tail + uint32(len(calls)))
	taken := max(r.enter(len(calls), 0), 0)
	for done, head := 0, r.resultHead.Load(); done < taken; done, head = done+1, head+1 {
		for head == r.resultTail.Load() {
			r.enter(0, 1)
		}
		result := r.results[head&uint32(len(r.results)-1)]
		k := &calls[result.tag]
		k.n, k.errno = int(max(result.n, 0)), unix.Errno(max(-result.n, 0))
		r.resultHead.Store(head + 1)
	}
	return taken
}

func (r *ring) enter(submit, await int) int {
	n, _, _ := unix.RawSyscall6(unix.SYS_IO_URING_ENTER, uintptr(r.fd), uintptr(submit), uintptr(await), enterAndWait, 0, 0)
	return int(n)
}

func (r *ring) close() {
	if r != nil {
		_ = unix.Munmap(r.queues)
		_ = unix.Munmap(r.requestMem)
		_ = unix.Close(r.fd)
	}
}
