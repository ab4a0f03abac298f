package cachecore

import "bytes"

// bytesPerBucket sizes the index. The smallest useful entries take about that much,
// so chains stay short and the table never has to grow.
const bytesPerBucket = 256

func (s *shard) bucket(hash uint32) *offset {
	return &s.buckets[uint64(hash)*uint64(len(s.buckets))>>32]
}

func (s *shard) findKey(hash uint32, key []byte) *record {
	for o := *s.bucket(hash); o != 0; {
		r := s.at(o)
		if r.hash == hash && r.keyLen != 0 && bytes.Equal(r.key(), key) {
			return r
		}
		o = r.chain
	}
	return nil
}

func (s *shard) findPart(hash uint32, body Body, number uint32) *record {
	for o := *s.bucket(hash); o != 0; {
		r := s.at(o)
		if r.keyLen == 0 && !r.holdsTags() && r.body() == body && r.parts == number {
			return r
		}
		o = r.chain
	}
	return nil
}

// findTwin returns the published entry that has r's key.
func (s *shard) findTwin(r *record) *record {
	if r.keyLen == 0 {
		return s.findPart(r.hash, r.body(), r.parts)
	}
	return s.findKey(r.hash, r.key())
}

// linkTo returns the word of the index that leads to the entry at o.
func (s *shard) linkTo(hash uint32, o offset) *offset {
	link := s.bucket(hash)
	for *link != o {
		link = &s.at(*link).chain
	}
	return link
}
