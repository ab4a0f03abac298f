package main_test

import (
	"fmt"
	"strings"
	"testing"

	"larder/internal/config/load"
	"larder/internal/flow/route"
)

// A longFile is a head, and then parts that are each written many times, with a number in place of #.
type longFile struct {
	name, head string
	parts      []string
}

const oneRoute = "[upstream.app]\nservers = [\"127.0.0.1:1\"]\n[[route]]\nupstream = \"app\"\n"

var longFiles = []longFile{
	{"routes", "", []string{"[upstream.u#]\nservers = [\"127.0.0.1:1\"]\n[[route]]\nhosts = \"h#.test\"\nupstream = \"u#\"\n[[route.rule]]\n"}},
	{"rules", oneRoute, []string{"[[route.rule]]\npath = \"/#/**\"\n"}},
	{"acls", oneRoute + "[acl]\n", []string{"a# = \"path_beg /#/\"\n", "[[route.rule]]\nif = \"a#\"\n"}},
	{"listeners", oneRoute, []string{"[[listener]]\nname = \"l#\"\nbind = \"127.0.0.1:1#\"\n"}},
	{"zones", oneRoute, []string{"[zone.z#]\ndir = \"d#\"\n"}},
	{"servers", oneRoute + "[upstream.many]\nservers = [", []string{"\"127.0.0.1:1#\",\n", "]"}},
	{"haproxy-backends", "defaults\n mode http\nfrontend f\n bind :80\n", []string{
		" acl a# hdr(host) -i h#.test\n use_backend b# if a#\n", "backend b#\n server s 127.0.0.1:1\n",
	}},
	{"nuster-rules", "global\n nuster cache on\ndefaults\n mode http\nlisten f\n bind :80\n server s 127.0.0.1:1\n nuster cache on\n", []string{
		" acl a# path_beg /#/\n nuster rule r# ttl 60 if a#\n",
	}},
	{"nginx-servers", "http {\n", []string{
		"upstream u# { server 127.0.0.1:1; }\nserver { listen 80; server_name h#.test; location / { proxy_pass http://u#; } }\n", "}",
	}},
	{"nginx-locations", "http { server { listen 80;\n", []string{"location /#/ { proxy_pass http://127.0.0.1:1#; }\n", "} }"}},
}

func (f longFile) text(n int) []byte {
	text := []byte(f.head)
	for _, part := range f.parts {
		for i := range n {
			if text = append(text, strings.ReplaceAll(part, "#", fmt.Sprint(i))...); !strings.Contains(part, "#") {
				break
			}
		}
	}
	return text
}

func TestLongFilesLoad(t *testing.T) {
	for _, file := range longFiles {
		if _, err := load.Parse("larder.conf", file.text(2000)); err != nil {
			t.Errorf("%s: %.500s", file.name, err)
		}
	}
}

// BenchmarkLoad should take ten times as long, and ten times the memory, for a file of ten times the length.
func BenchmarkLoad(b *testing.B) {
	for _, file := range longFiles {
		for _, n := range []int{200, 2000} {
			b.Run(fmt.Sprint(file.name, "/", n), func(b *testing.B) {
				text := file.text(n)
				b.ReportAllocs()
				for b.Loop() {
					cfg, err := load.Parse("larder.conf", text)
					if err != nil {
						b.Fatalf("%.500s", err)
					}
					route.New(cfg)
				}
			})
		}
	}
}
