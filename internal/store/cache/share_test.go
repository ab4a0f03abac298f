package cache

import (
	"bufio"
	"bytes"
	"math"
	"net/http"
	"os"
	"slices"
	"testing"
)

const plainHead = "HTTP/1.1 200 OK\r\nETag: \"a\"\r\n"

func sharedValue(status int, head string, size int64) []byte {
	o := Object{Status: status, Head: []byte(head), Size: size, Joinable: true, partSize: 1 << 20}
	o.label = appendLabel(nil, []byte("x/path"), []byte("x"), []byte("/path"), nil, []byte("red blue"))
	_, record := o.detached()
	return slices.Concat([]byte{sharedObject}, make([]byte, len(edition{})), record)
}

func TestASharedRecordIsTakenOnlyIfItCanBeSent(t *testing.T) {
	for name, c := range map[string]struct {
		value []byte
		sound bool
	}{
		"plain":              {sharedValue(200, plainHead, 1<<40), true},
		"another status":     {sharedValue(404, plainHead, 1), false},
		"interim":            {sharedValue(101, "HTTP/1.1 101 Go\r\n", 1), false},
		"a bare line feed":   {sharedValue(200, "HTTP/1.1 200 OK\nA: b\r\n", 1), false},
		"a blank line":       {sharedValue(200, plainHead+"\r\n", 1), false},
		"a length":           {sharedValue(200, plainHead+"Content-Length: 9\r\n", 1), false},
		"a transfer coding":  {sharedValue(200, plainHead+"Transfer-Encoding: chunked\r\n", 1), false},
		"billions of parts":  {sharedValue(200, plainHead, 1<<51), false},
		"parts that run out": {sharedValue(200, plainHead, math.MaxInt64), false},
	} {
		if _, ok := new(Object).decodeShared(c.value); ok != c.sound {
			t.Errorf("%s: taken is %v", name, ok)
		}
	}
}

func TestTheSampleOfAnItemWithManyTagsIsRead(t *testing.T) {
	value, err := os.ReadFile("testdata/shared-many-tags")
	if err != nil {
		t.Fatal(err)
	}
	var o Object
	if _, ok := o.decodeShared(value); !ok || o.sharedKind() != value[0] || string(o.content) != "body" {
		t.Fatalf("it is read as %+v", o)
	}
	if tags := bytes.Fields(o.labelUnder(nil).Tags); len(tags) != fewTags+1 || string(tags[fewTags]) != "t128" {
		t.Errorf("its tags are %q", tags)
	}
}

// FuzzSharedObject holds that a record which is taken can be stored, and that its head ends where the sender ends it.
func FuzzSharedObject(f *testing.F) {
	f.Add(sharedValue(200, plainHead, 1<<30))
	inline := Object{Status: 200, Head: []byte(plainHead), Size: 4, inline: true, content: []byte("body"), label: []byte{0}}
	_, record := inline.detached()
	f.Add(slices.Concat([]byte{sharedObject}, make([]byte, len(edition{})), record))
	f.Fuzz(func(t *testing.T, value []byte) {
		var o Object
		if _, ok := o.decodeShared(value); !ok {
			return
		}
		stored, record := o.detached()
		if !bytes.Equal(stored.Head, o.Head) || !bytes.Equal(stored.content, o.content) || editionOf(stored, digest{}) != editionOf(&o, digest{}) {
			t.Fatalf("%+v is stored as %+v", o, stored)
		}
		if parts := o.parts(); parts < 0 || parts > maxSharedParts || parts > 0 && o.partLength(parts-1) <= 0 {
			t.Fatalf("%d bytes make %d parts", o.Size, parts)
		}
		if label := o.labelUnder([]byte("x/path")); len(TagHashes(record, nil)) > len(label.Tags) {
			t.Fatalf("the tags %q have too many hashes", label.Tags)
		}
		sent := bufio.NewReader(bytes.NewReader(slices.Concat(o.Head, []byte("Content-Length: 3\r\n\r\nend"))))
		r, err := http.ReadResponse(sent, &http.Request{Method: http.MethodHead})
		if err != nil {
			t.Fatalf("%q cannot be read: %v", o.Head, err)
		}
		defer r.Body.Close()
		if rest, _ := sent.ReadString(0); r.StatusCode != o.Status || rest != "end" {
			t.Fatalf("%q is read as a %d, awaited by %q", o.Head, r.StatusCode, rest)
		}
	})
}
