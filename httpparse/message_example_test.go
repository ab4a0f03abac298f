package httpparse_test

import (
	"errors"
	"fmt"
	"io"

	"larder/httpparse"
)

func ExampleHeadParser_Request() {
	var parser httpparse.HeadParser
	var request httpparse.Request
	var buf []byte
	for _, piece := range []string{"GET /search?q=tea HT", "TP/1.1\r\nHost: example.com\r\n", "Range: bytes=0-9\r\n\r\n"} {
		buf = append(buf, piece...)
		switch n, err := parser.Request(&request, buf, 64<<10); {
		case err != nil:
			fmt.Println("refused:", err)
		case n == 0:
			fmt.Println("waiting")
		default:
			fmt.Printf("%s %s %s %s\n", request.Host, request.Path, request.Query, request.Get(httpparse.Range))
		}
	}
	// Output:
	// waiting
	// waiting
	// example.com /search q=tea bytes=0-9
}

func ExampleChunkDecoder() {
	buf := []byte("5\r\nhello\r\n6\r\n world\r\n0\r\nChecksum: 42\r\n\r\n")
	var decoder httpparse.ChunkDecoder
	for {
		skip, n, err := decoder.Next(buf)
		piece := buf[skip : skip+n]
		if errors.Is(err, io.EOF) {
			fmt.Printf("trailers %q\n", piece)
		}
		if err != nil || n == 0 {
			break
		}
		fmt.Printf("data %q\n", piece)
		decoder.Advance(n)
		buf = buf[skip+n:]
	}
	// Output:
	// data "hello"
	// data " world"
	// trailers "Checksum: 42\r\n\r\n"
}
