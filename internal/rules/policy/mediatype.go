package policy

import (
	"bytes"
	"strings"

	"larder/httpparse"
)

// DefaultCompressTypes returns the patterns for the media types that compress well.
func DefaultCompressTypes() []string {
	return []string{
		"text/*", "+json", "+xml",
		"application/json", "application/javascript", "application/x-javascript", "application/xml",
		"application/x-ndjson", "application/yaml", "application/wasm",
		"application/vnd.ms-fontobject", "font/ttf", "font/otf",
		"image/x-icon", "image/vnd.microsoft.icon",
	}
}

// MatchType reports whether a Content-Type value matches one of the patterns,
// regardless of case and parameters. A pattern is a media type, a suffix such as
// "+json", or has one "*" for any text: "text/*", "application/*+xml". "*/*" is everything.
//
// text/event-stream matches only its own name, as a compressor between the two
// ends tends to hold events back.
func MatchType(patterns []string, contentType []byte) bool {
	mediaType, _, _ := bytes.Cut(contentType, []byte(";"))
	mediaType = bytes.TrimRight(mediaType, " \t")
	wildcards := len(mediaType) > 0 && !httpparse.EqualFold(mediaType, "text/event-stream")
	for _, pattern := range patterns {
		if httpparse.EqualFold(mediaType, pattern) || wildcards && matchWildcard(pattern, mediaType) {
			return true
		}
	}
	return false
}

func matchWildcard(pattern string, mediaType []byte) bool {
	if strings.HasPrefix(pattern, "*/*") {
		pattern = pattern[len("*/"):]
	}
	prefix, suffix, ok := strings.Cut(pattern, "*")
	if strings.HasPrefix(pattern, "+") {
		prefix, suffix, ok = "", pattern, true
	}
	return ok && len(mediaType) >= len(prefix)+len(suffix) &&
		httpparse.EqualFold(mediaType[:len(prefix)], prefix) &&
		httpparse.EqualFold(mediaType[len(mediaType)-len(suffix):], suffix)
}
