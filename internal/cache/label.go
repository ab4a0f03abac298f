package cache

import (
	"bytes"
	"encoding/binary"
)

// A label records which URL an object answers, since a rule's key need not. It is three texts: host,
// path and query. Each is a uvarint of twice its length, and its bytes; or, if the key has those
// bytes too, as it mostly does, a uvarint of twice its length plus one, and a uvarint of where.

func appendLabel(dst, key []byte, texts ...[]byte) []byte {
	for _, text := range texts {
		if at := bytes.Index(key, text); at >= 0 && len(text) > 1 {
			dst = binary.AppendUvarint(binary.AppendUvarint(dst, uint64(len(text))*2+1), uint64(at))
		} else {
			dst = append(binary.AppendUvarint(dst, uint64(len(text))*2), text...)
		}
	}
	return dst
}
