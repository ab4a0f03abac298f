package policy

import (
	"bytes"

	"larder/httpparse"
)

// renditionMarks end the tag of converted content. The last letter records
// whether the origin's tag was strong or weak, so that it can be restored exactly.
var renditionMarks = [Unknown][2]string{
	Identity: {"-identity.s", "-identity.w"},
	Gzip:     {"-gzip.s", "-gzip.w"},
	Zstd:     {"-zstd.s", "-zstd.w"},
}

// AppendRenditionETag appends the ETag of content that the cache has converted
// to coding c, which is not Unknown: "v1" becomes W/"v1-gzip.s". It is weak
// because two runs of a compressor need not give the same bytes. For a missing
// or malformed tag nothing is appended, and the rendition has no ETag.
func AppendRenditionETag(dst, etag []byte, c Coding) []byte {
	opaque, weak, ok := httpparse.ParseETag(etag)
	if !ok {
		return dst
	}
	mark := renditionMarks[c][0]
	if weak {
		mark = renditionMarks[c][1]
	}
	dst = append(append(dst, `W/"`...), opaque...)
	return append(append(dst, mark...), '"')
}

// AppendOriginETags appends an If-None-Match value for the origin, in which the
// tags of renditions in coding c are the origin's again.
func AppendOriginETags(dst, list []byte, c Coding) []byte {
	separator := ""
	for tag, rest := httpparse.NextETag(list); tag != nil; tag, rest = httpparse.NextETag(rest) {
		dst, separator = append(dst, separator...), ", "
		opaque, weak, ok := originOf(tag, c)
		if !ok {
			dst = append(dst, tag...)
			continue
		}
		if weak {
			dst = append(dst, "W/"...)
		}
		dst = append(append(append(dst, '"'), opaque...), '"')
	}
	return dst
}

// NamesRendition reports whether If-None-Match has the tag of a rendition in coding c of what the
// origin calls etag, or of anything if it does not say. A 304 is then about that rendition.
func NamesRendition(req *httpparse.Request, etag []byte, c Coding) bool {
	confirmed, _, named := httpparse.ParseETag(etag)
	for line := range lines(&req.Header, httpparse.IfNoneMatch) {
		for tag, rest := httpparse.NextETag(line); tag != nil; tag, rest = httpparse.NextETag(rest) {
			if opaque, _, ok := originOf(tag, c); ok && (!named || bytes.Equal(opaque, confirmed)) {
				return true
			}
		}
	}
	return false
}

func originOf(tag []byte, c Coding) (opaque []byte, weak, ok bool) {
	marked, _, _ := httpparse.ParseETag(tag)
	for i, mark := range renditionMarks[c] {
		if opaque, ok = bytes.CutSuffix(marked, []byte(mark)); ok {
			return opaque, i == 1, true
		}
	}
	return nil, false, false
}
