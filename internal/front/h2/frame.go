package h2

import "encoding/binary"

const (
	frameHeaderSize = 9
	// minFrameSize is the largest payload that the server takes, and the least that a client must.
	minFrameSize  = 1 << 14
	maxFrameSize  = 1<<24 - 1
	defaultWindow = 1<<16 - 1
	maxWindow     = 1<<31 - 1
	maxStreamID   = 1<<31 - 1
	prioritySize  = 5
	settingSize   = 6
)

type frameType uint8

// RFC 9113 6.
const (
	frameData frameType = iota
	frameHeaders
	framePriority
	frameReset
	frameSettings
	framePushPromise
	framePing
	frameGoAway
	frameWindowUpdate
	frameContinuation
)

const (
	flagEndStream  = 0x01
	flagAck        = 0x01
	flagEndHeaders = 0x04
	flagPadded     = 0x08
	flagPriority   = 0x20
)

// RFC 9113 6.5.2.
const (
	settingTableSize = iota + 1
	settingEnablePush
	settingMaxStreams
	settingInitialWindow
	settingMaxFrameSize
	settingMaxListSize
)

type errorCode uint32

// RFC 9113 7.
const (
	codeNone        errorCode = 0
	codeProtocol    errorCode = 1
	codeInternal    errorCode = 2
	codeFlowControl errorCode = 3
	codeClosed      errorCode = 5
	codeFrameSize   errorCode = 6
	codeRefused     errorCode = 7
	codeCancel      errorCode = 8
	codeCompression errorCode = 9
	codeCalm        errorCode = 11
)

// A fault ends a connection. Its reason goes to the client as GOAWAY's debug data.
type fault struct {
	code   errorCode
	reason string
}

var (
	errPreface      = &fault{codeProtocol, "the connection does not start with the preface and SETTINGS"}
	errFrameSize    = &fault{codeFrameSize, "a frame has the wrong size"}
	errWrongStream  = &fault{codeProtocol, "a frame is on a stream that cannot have it"}
	errStreamClosed = &fault{codeClosed, "HEADERS on a closed stream"}
	errPadding      = &fault{codeProtocol, "a frame has more padding than payload"}
	errInterleaved  = &fault{codeProtocol, "CONTINUATION is missing or out of place"}
	errPush         = &fault{codeProtocol, "a client cannot push"}
	errOwnParent    = &fault{codeProtocol, "a stream depends on itself"}
	errSetting      = &fault{codeProtocol, "a setting is out of range"}
	errNoIncrement  = &fault{codeProtocol, "WINDOW_UPDATE adds nothing"}
	errWindow       = &fault{codeFlowControl, "a window is too large"}
	errCompression  = &fault{codeCompression, "a field block cannot be decoded"}

	errBlockSize = &fault{codeCalm, "a field block is too large or in too many frames"}
	errResets    = &fault{codeCalm, "too many streams have been reset"}
	errChatter   = &fault{codeCalm, "too many frames carry no request or content"}
	errUpdates   = &fault{codeCalm, "too many WINDOW_UPDATE frames"}
	errSlowHead  = &fault{codeCalm, "a field block took too long to arrive"}
	errNoWindow  = &fault{codeCancel, "the connection's window has been shut for too long"}

	errTooManyConnections = &fault{codeRefused, "too many connections are open"}
	errHalfClosed         = &fault{codeCancel, "the client has closed its sending half"}
	errIdle               = &fault{codeNone, "the connection is idle"}
	errDraining           = &fault{codeNone, "the server is shutting down"}
)

// A frame's payload lies in the socket's input.
type frame struct {
	kind    frameType
	flags   uint8
	stream  uint32
	payload []byte
}

func payloadSize(header []byte) int { return int(binary.BigEndian.Uint32(header) >> 8) }

// uint31 reads a number behind a reserved bit.
func uint31(b []byte) uint32 { return binary.BigEndian.Uint32(b) & (1<<31 - 1) }

// content returns the payload without its padding.
func (f *frame) content() ([]byte, *fault) {
	p := f.payload
	switch {
	case f.flags&flagPadded == 0:
		return p, nil
	case len(p) == 0:
		return nil, errFrameSize
	case int(p[0]) >= len(p):
		return nil, errPadding
	}
	return p[1 : len(p)-int(p[0])], nil
}

func (c *conn) queueHeader(kind frameType, flags uint8, stream uint32, size int) {
	var h [frameHeaderSize]byte
	binary.BigEndian.PutUint32(h[:], uint32(size)<<8|uint32(kind))
	h[4] = flags
	binary.BigEndian.PutUint32(h[5:], stream)
	c.socket.Queue(h[:])
}

func (c *conn) queueFrame(kind frameType, flags uint8, stream uint32, payload []byte) {
	c.queueHeader(kind, flags, stream, len(payload))
	c.socket.Queue(payload)
}

// queueNumber sends RST_STREAM or WINDOW_UPDATE.
func (c *conn) queueNumber(kind frameType, stream, n uint32) {
	var p [4]byte
	binary.BigEndian.PutUint32(p[:], n)
	c.queueFrame(kind, 0, stream, p[:])
}

func (c *conn) queueGoAway(last uint32, why *fault) {
	p := binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(nil, last), uint32(why.code))
	c.queueFrame(frameGoAway, 0, 0, append(p, why.reason...))
}

// queueBlock sends HEADERS, and as many CONTINUATION frames as the block needs.
func (c *conn) queueBlock(stream uint32, flags uint8, block []byte) {
	kind := frameHeaders
	for ; len(block) > minFrameSize; block = block[minFrameSize:] {
		c.queueFrame(kind, flags, stream, block[:minFrameSize])
		kind, flags = frameContinuation, 0
	}
	c.queueFrame(kind, flags|flagEndHeaders, stream, block)
}
