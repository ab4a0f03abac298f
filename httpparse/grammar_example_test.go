package httpparse_test

import (
	"fmt"
	"time"

	"larder/httpparse"
)

func ExampleParseDirective() {
	list := []byte(`max-age=60, private="Set-Cookie, X-User"`)
	for element, rest := httpparse.NextElement(list); element != nil; element, rest = httpparse.NextElement(rest) {
		name, argument, _ := httpparse.ParseDirective(element)
		fmt.Printf("%s: %s\n", name, argument)
	}
	// Output:
	// max-age: 60
	// private: Set-Cookie, X-User
}

func ExampleParseDate() {
	unix, _ := httpparse.ParseDate([]byte("Sun Nov  6 08:49:37 1994"), time.Now().Unix())
	fmt.Printf("%s\n", httpparse.AppendDate(nil, unix))
	// Output: Sun, 06 Nov 1994 08:49:37 GMT
}

func ExampleAppendRanges() {
	const size = 1000
	for _, r := range httpparse.AppendRanges(nil, []byte("bytes=0-9, -100"), 16) {
		start, length, _ := r.Resolve(size)
		fmt.Printf("%s\n", httpparse.AppendContentRange(nil, start, length, size))
	}
	// Output:
	// bytes 0-9/1000
	// bytes 900-999/1000
}

func ExampleNextMember() {
	m, rest, ok := httpparse.NextMember([]byte("max-age=60, must-revalidate"))
	fmt.Printf("%s, %s, %s, %v\n", m.Key, m.Value, rest, ok)
	// Output: max-age, 60, must-revalidate, true
}
