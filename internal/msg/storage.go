package msg

import "larder/httpparse"

// A Storage lets a parsed head outlast the buffer that it was parsed in. When it grows, what it has kept stays valid.
type Storage []byte

// Keep makes *b refer to a copy. Nil stays nil, and empty stays empty.
func (s *Storage) Keep(b *[]byte) {
	if *b == nil {
		return
	}
	if *s == nil {
		*s = make([]byte, 0, 512)
	}
	*s = append(*s, *b...)
	*b = s.Since(len(*s) - len(*b))
}

// Since returns what has been appended since the storage had that length.
func (s *Storage) Since(start int) []byte { return (*s)[start:len(*s):len(*s)] }

// KeepRequest keeps all the text of r.
func (s *Storage) KeepRequest(r *httpparse.Request) {
	for _, b := range [...]*[]byte{&r.Method, &r.Target, &r.Host, &r.Path, &r.Query} {
		s.Keep(b)
	}
	s.keepFields(r.Fields)
}

// CopyResponse makes dst a copy of src that refers to nothing of it.
func (s *Storage) CopyResponse(dst, src *httpparse.Response) {
	header := dst.Header
	CopyHeader(&header, &src.Header)
	*dst = *src
	dst.Header = header
	s.Keep(&dst.Reason)
	s.keepFields(dst.Fields)
}

func (s *Storage) keepFields(fields []httpparse.Field) {
	for i := range fields {
		s.Keep(&fields[i].Name)
		s.Keep(&fields[i].Value)
	}
}

// CopyHeader gives dst a list of fields of its own. Their bytes are still those of src.
func CopyHeader(dst, src *httpparse.Header) {
	fields := dst.Fields[:0]
	*dst = *src
	fields = append(fields, src.Fields...)
	dst.Fields = fields
}

// CopyRequest is CopyHeader for a whole request.
func CopyRequest(dst, src *httpparse.Request) {
	header := dst.Header
	CopyHeader(&header, &src.Header)
	*dst = *src
	dst.Header = header
}
