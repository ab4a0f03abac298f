package memcached

import "bytes"

// maxExtension is the length of the longest extension in the table.
const maxExtension = len("webmanifest")

// types is built in, so that a page has the same type on every machine. It names no charset:
// only the writer of a page knows that.
var types = map[string]string{
	"html": "text/html", "htm": "text/html", "shtml": "text/html", "xhtml": "application/xhtml+xml",
	"css": "text/css", "js": "text/javascript", "mjs": "text/javascript", "wasm": "application/wasm",
	"txt": "text/plain", "csv": "text/csv", "md": "text/markdown", "ics": "text/calendar", "vtt": "text/vtt",
	"json": "application/json", "map": "application/json", "webmanifest": "application/manifest+json",
	"xml": "application/xml", "rss": "application/rss+xml", "atom": "application/atom+xml",

	"png": "image/png", "jpg": "image/jpeg", "jpeg": "image/jpeg", "gif": "image/gif", "webp": "image/webp",
	"avif": "image/avif", "svg": "image/svg+xml", "ico": "image/x-icon", "bmp": "image/bmp",
	"tif": "image/tiff", "tiff": "image/tiff",

	"woff": "font/woff", "woff2": "font/woff2", "ttf": "font/ttf", "otf": "font/otf",

	"mp3": "audio/mpeg", "m4a": "audio/mp4", "ogg": "audio/ogg", "wav": "audio/wav",
	"mp4": "video/mp4", "webm": "video/webm", "ts": "video/mp2t",
	"m3u8": "application/vnd.apple.mpegurl", "mpd": "application/dash+xml",

	"pdf": "application/pdf", "zip": "application/zip", "gz": "application/gzip", "bin": "application/octet-stream",
}

// ContentType returns the media type for the extension of path, in any case, or else fallback.
func ContentType(path []byte, fallback string) string {
	dot := bytes.LastIndexByte(path, '.')
	extension := path[dot+1:]
	if dot < 0 || len(extension) > maxExtension {
		return fallback
	}
	var lower [maxExtension]byte
	for i, c := range extension {
		if lower[i] = c; 'A' <= c && c <= 'Z' {
			lower[i] += 'a' - 'A'
		}
	}
	if mediaType, ok := types[string(lower[:len(extension)])]; ok {
		return mediaType
	}
	return fallback
}
