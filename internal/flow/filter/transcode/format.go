package transcode

import (
	"encoding/binary"
	"hash/crc32"

	"github.com/cespare/xxhash/v2"
	"github.com/klauspost/compress/flate"
	"github.com/klauspost/compress/zstd"

	"larder/internal/rules/policy"
)

// format is the framing of one encoded body. Blocks from several compressors go
// inside a single member or frame, since some clients stop after the first.
type format interface {
	header() string
	newCodec() (blockWriter, error)
	// preambleSize measures what a codec that was reset writes before its blocks.
	preambleSize(output []byte) (int, error)
	// sum takes plain bytes into the checksum.
	sum(segment []byte)
	// appendTrailer adds an empty last block and the checksum.
	appendTrailer(dst []byte) []byte
}

func newFormat(c policy.Coding) format {
	switch c {
	case policy.Gzip:
		return new(gzipFormat)
	case policy.Zstd:
		f := new(zstdFormat)
		f.digest.Reset()
		return f
	default:
		return nil
	}
}

// gzipFormat is RFC 1952. A flush leaves deflate on a byte boundary, where the
// blocks of another compressor can follow.
type gzipFormat struct{ crc, size uint32 }

// gzipLevel 5 is within 2% of level 6 on text, and faster.
const gzipLevel = 5

// The header names deflate, and no flags, time or operating system.
func (*gzipFormat) header() string { return "\x1f\x8b\x08\x00\x00\x00\x00\x00\x00\xff" }

func (*gzipFormat) newCodec() (blockWriter, error) { return flate.NewWriter(nil, gzipLevel) }

func (*gzipFormat) preambleSize([]byte) (int, error) { return 0, nil }

func (f *gzipFormat) sum(segment []byte) {
	f.crc = crc32.Update(f.crc, crc32.IEEETable, segment)
	f.size += uint32(len(segment))
}

func (f *gzipFormat) appendTrailer(dst []byte) []byte {
	dst = append(dst, 0x03, 0x00)
	dst = binary.LittleEndian.AppendUint32(dst, f.crc)
	return binary.LittleEndian.AppendUint32(dst, f.size)
}

// zstdFormat is RFC 8878. A block can inherit entropy tables and repeat offsets
// (section 3.1.1.5) from those before it. A compressor that was reset has no
// tables, and this one uses only repeat offsets set within the same block, so
// its blocks may follow any others. TestSegmentsInheritNothing guards that.
type zstdFormat struct{ digest xxhash.Digest }

// The header announces a checksum and a window of 64 KiB.
func (*zstdFormat) header() string { return "\x28\xb5\x2f\xfd\x04\x30" }

// The default level takes 1 MiB more than the fastest, which loses to gzip.
func (*zstdFormat) newCodec() (blockWriter, error) {
	return zstd.NewWriter(nil,
		zstd.WithEncoderLevel(zstd.SpeedDefault),
		zstd.WithWindowSize(64<<10),
		zstd.WithEncoderConcurrency(1),
		zstd.WithLowerEncoderMem(true),
		zstd.WithEncoderCRC(false))
}

func (*zstdFormat) preambleSize(output []byte) (int, error) {
	var h zstd.Header
	err := h.Decode(output)
	return h.HeaderSize, err
}

func (f *zstdFormat) sum(segment []byte) { _, _ = f.digest.Write(segment) }

func (f *zstdFormat) appendTrailer(dst []byte) []byte {
	dst = append(dst, 0x01, 0x00, 0x00)
	return binary.LittleEndian.AppendUint32(dst, uint32(f.digest.Sum64()))
}
