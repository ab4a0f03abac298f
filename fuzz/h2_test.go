package fuzz

import (
	"bytes"
	"errors"
	"net"
	"slices"
	"strings"
	"testing"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"

	"larder/httpparse"
	"larder/internal/front/h2/fieldblock"
	"larder/internal/front/h2/h2test"
)

// FuzzHPACKDecode decodes two blocks in a row, as x/net does.
func FuzzHPACKDecode(f *testing.F) {
	f.Add([]byte("\x82\x86\x84\x41\x8c\xf1\xe3\xc2\xe5\xf2\x3a\x6b\xa0\xab\x90\xf4\xff"), []byte("\xbe\x58\x08no-cache\xbf"))
	f.Add([]byte("\x3f\x20\x40\x01a\x01b\x7e\x01c"), []byte("\x20\x3f\xe1\x1f\x10\x01A\x02 \n\xbe"))
	f.Fuzz(func(t *testing.T, first, second []byte) {
		var decoder fieldblock.Decoder
		var scanner fieldblock.Scanner
		reference := hpack.NewDecoder(fieldblock.TableSize, nil)
		for _, block := range [][]byte{first, second} {
			var got []hpack.HeaderField
			for scanner.Reset(&decoder, block); scanner.Scan(); {
				field := hpack.HeaderField{Name: string(scanner.Field.Name), Value: string(scanner.Field.Value)}
				if got = append(got, field); scanner.Field.Valid && strings.ContainsAny(field.Name+field.Value, "\x00\r\n") {
					t.Fatalf("%q passes for valid", field)
				}
			}
			want, err := reference.DecodeFull(block)
			// The two differ on where a size update may stand: x/net takes one anywhere while its table
			// is empty, and otherwise not even two at the start, as RFC 7541 4.2 allows.
			mayResize := slices.ContainsFunc(block, func(b byte) bool { return b&0xe0 == 0x20 })
			if err != nil || scanner.Err() != nil {
				if err == nil && !mayResize || scanner.Err() == nil && !strings.Contains(err.Error(), "MUST occur at the beginning") {
					t.Fatalf("got %v; x/net has %v", scanner.Err(), err)
				}
				return
			}
			if !slices.EqualFunc(got, want, func(a, b hpack.HeaderField) bool { return a.Name == b.Name && a.Value == b.Value }) {
				t.Fatalf("got %q; x/net has %q", got, want)
			}
		}
	})
}

// FuzzHPACKEncode has x/net decode what is made of any lines that a response can have.
func FuzzHPACKEncode(f *testing.F) {
	f.Add([]byte("Content-Type: text/plain\r\nX-Other:\t a:b \r\nUpgrade: h2c\r\nAge:\r\nCache-Status: a\r\n\r\n"))
	f.Fuzz(func(t *testing.T, lines []byte) {
		block := fieldblock.AppendLines(nil, lines)
		var h httpparse.Header
		if h.Parse(lines) != nil {
			return
		}
		var want []hpack.HeaderField
		for _, field := range h.Fields {
			if name := bytes.ToLower(field.Name); !fieldblock.ConnectionSpecific(name) {
				want = append(want, hpack.HeaderField{Name: string(name), Value: string(field.Value)})
			}
		}
		if got, err := hpack.NewDecoder(0, nil).DecodeFull(block); err != nil || !slices.Equal(got, want) {
			t.Fatalf("got %q, %v; want %q", got, err, want)
		}
	})
}

// h2Frame spells a frame as FuzzH2Connection reads it: type, flags, stream and size in a byte each,
// so that most changes leave the frames after it in place.
func h2Frame(kind http2.FrameType, flags, stream byte, payload string) string {
	return string([]byte{byte(kind), flags, stream, byte(len(payload))}) + payload
}

// FuzzH2Connection sends any frames to a key-value route. The server must not panic, must send only
// frames that x/net accepts, in an order that streams allow, and must let go of the connection.
func FuzzH2Connection(f *testing.F) {
	const get, post = "\x82\x86\x84\x01\x01a", "\x83\x86\x84\x41\x01a"
	f.Add([]byte(h2Frame(http2.FrameHeaders, 4, 1, post+"\x0f\x0d\x014")+h2Frame(http2.FrameData, 9, 1, "\x01body\x00")+
		h2Frame(http2.FramePing, 0, 0, "12345678")+h2Frame(http2.FrameHeaders, 5, 3, get)), []byte{})
	f.Add([]byte(h2Frame(http2.FrameSettings, 0, 0, "\x00\x04\x00\x00\x00\x01\x00\x01\x00\x00\x00\x00")+h2Frame(http2.FrameHeaders, 1, 1, get[:2])+
		h2Frame(http2.FrameContinuation, 4, 1, get[2:])+h2Frame(http2.FrameWindowUpdate, 0, 1, "\x00\x00\x00\x02")+
		h2Frame(http2.FrameRSTStream, 0, 1, "\x00\x00\x00\x08")), []byte("\x00\x00\x05\x02"))
	f.Add([]byte(h2Frame(http2.FrameHeaders, 0x24, 1, "\x00\x00\x00\x00\x01"+post+"\x0f\x14\x0c100-continue")+h2Frame(http2.FrameData, 0, 1, "a")+
		h2Frame(http2.FrameHeaders, 4, 3, post+"\x0f\x0d\x010")+h2Frame(http2.FrameHeaders, 5, 1, "\x00\x01a\x01b")+
		h2Frame(http2.FrameData, 1, 3, "")+h2Frame(http2.FrameGoAway, 0, 0, "\x00\x00\x00\x00\x00\x00\x00\x00")), []byte{})
	server := h2test.Start(f, "[[route]]\nkv = true\n[[route.rule]]\nname = \"all\"")
	f.Fuzz(func(t *testing.T, frames, tail []byte) {
		c := h2test.Dial(t, server.Addr)
		for frames = frames[:min(len(frames), 8<<10)]; len(frames) >= 4; {
			payload := frames[4:min(len(frames), 4+int(frames[3]))]
			c.Must(c.WriteRawFrame(http2.FrameType(frames[0]), http2.Flags(frames[1]), uint32(frames[2]), payload))
			if frames[0] == byte(http2.FramePing) {
				c.Flush() // what follows may then come in another read
			}
			frames = frames[4+len(payload):]
		}
		c.Raw(tail[:min(len(tail), 8<<10)])
		c.Flush()
		socket := c.Conn.(*net.TCPConn)
		c.Must(errors.Join(socket.CloseWrite(), socket.SetLinger(0)))
		for c.Next() != nil {
			continue
		}
		if n := server.Open(); n != 0 {
			t.Fatalf("%d connections are left", n)
		}
	})
}
