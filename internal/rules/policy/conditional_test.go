package policy

import (
	"fmt"
	"strings"
	"testing"
)

const validated = `ETag: "a"|Last-Modified: @-100|Date: @0`

func TestNotModified(t *testing.T) {
	tests := []struct {
		stored, request string
		want            bool
	}{
		{validated, "", false},
		{validated, `If-None-Match: "a"`, true},
		{validated, `If-None-Match: "b"|If-None-Match: "c\", W/"a"`, true},
		{validated, `If-None-Match: a`, false},
		{validated, `If-None-Match: "b"|If-Modified-Since: @0`, false},
		{validated, `If-None-Match: "a"|If-Modified-Since: @-999`, true},
		{"", "If-None-Match: *", true},
		{"", `If-None-Match: ""`, false},
		{validated, "If-Modified-Since: @-100", true},
		{validated, "If-Modified-Since: @-50", true},
		{validated, "If-Modified-Since: @-101", false},
		{validated, "If-Modified-Since: today", false},
		{validated, "If-Modified-Since: @0|If-Modified-Since: @0", false},
		{"Date: @-5", "If-Modified-Since: @-5", true},
		{"Date: @-5", "If-Modified-Since: @-6", false},
	}
	for _, tt := range tests {
		v := ValidatorsOf(header(t, tt.stored), t0)
		if got := NotModified(get(t, tt.request), 200, &v, t0); got != tt.want {
			t.Errorf("%+v: got %v", tt, got)
		}
		if NotModified(get(t, tt.request), 404, &v, t0) || NotModified(request(t, "POST /", tt.request), 200, &v, t0) {
			t.Errorf("%+v: a 304 for a 404 or a POST", tt)
		}
	}
}

func TestFieldsOfA304(t *testing.T) {
	const carried = validated + "|cache-control: x|Vary: a|Expires: 0|Content-Location: /a"
	got := ""
	for _, f := range get(t, "Content-Type: a/b|"+carried+"|Set-Cookie: a=b|Dates: 1").Fields {
		if InNotModified(f.ID) {
			got += string(f.Name) + ": " + string(f.Value) + "\r\n"
		}
	}
	if got != block(carried) {
		t.Errorf("got %q", got)
	}
}

func TestStrongValidator(t *testing.T) {
	for fields, want := range map[string]bool{
		`ETag: "a"`: true, "ETag: a": false, `ETag: W/"a"|Last-Modified: @-100`: false,
		"Last-Modified: @-60": true, "Last-Modified: @-59": false, "Date: @-100": false,
	} {
		if v := ValidatorsOf(header(t, fields), t0); v.Strong() != want {
			t.Errorf("%s: want %v", fields, want)
		}
	}
}

func TestSelectRanges(t *testing.T) {
	const asked = "Range: bytes=2-4"
	const whole, part = "200 []", "206 [{2 5}]"
	tests := []struct {
		method, stored, request string
		status                  int
		size                    int64
		want                    string
	}{
		{"GET", validated, "", 200, 10, whole},
		{"GET", validated, asked, 200, 10, part},
		{"HEAD", validated, asked, 200, 10, whole},
		{"GET", validated, asked, 404, 10, "404 []"},
		{"GET", validated, asked, 200, 0, whole},
		{"GET", validated, asked, 200, 2, "416 []"},
		{"GET", validated, asked + ",6-7", 200, 10, "206 [{2 5} {6 8}]"},
		{"GET", validated, asked + ",0-0,50-", 200, 10, "206 [{2 5} {0 1}]"},
		{"GET", validated, asked + ",-2,0-3", 200, 10, "206 [{0 5} {8 10}]"},
		{"GET", validated, "Range: bytes=9-,6-7,0-0,2-3,3-6", 200, 10, "206 [{9 10} {2 8} {0 1}]"},
		{"GET", validated, asked + strings.Repeat(",0-", MaxRanges-1), 200, 10, "206 [{0 10}]"},
		{"GET", validated, asked + strings.Repeat(",0-", MaxRanges), 200, 10, whole},
		{"GET", validated, asked + "|" + asked, 200, 10, whole},
		{"GET", validated, asked + `|If-Range: "a"`, 200, 10, part},
		{"GET", validated, asked + `|If-Range: "b"`, 200, 10, whole},
		{"GET", `ETag: W/"a"`, asked + `|If-Range: W/"a"`, 200, 10, whole},
		{"GET", "", asked + "|If-Range:", 200, 10, whole},
		{"GET", validated, asked + "|If-Range: @-100", 200, 10, part},
		{"GET", validated, asked + "|If-Range: @-99", 200, 10, whole},
		{"GET", `ETag: W/"a"|Last-Modified: @-100`, asked + "|If-Range: @-100", 200, 10, part},
		{"GET", `ETag: W/"a"|Last-Modified: @-100|Content-Encoding: gzip`, asked + "|If-Range: @-100", 200, 10, whole},
		{"GET", validated + "|Content-Encoding: gzip", asked + "|If-Range: @-100", 200, 10, part},
		{"GET", "Last-Modified: @0", asked + "|If-Range: @0", 200, 10, whole},
	}
	for _, tt := range tests {
		v := ValidatorsOf(header(t, tt.stored), t0)
		status, spans := SelectRanges(nil, request(t, tt.method+" /", tt.request), tt.status, &v, tt.size, t0)
		if got := fmt.Sprint(status, spans); got != tt.want {
			t.Errorf("%+v: got %v", tt, got)
		}
	}
}
