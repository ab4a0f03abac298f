package balancer

import (
	"cmp"
	"encoding/binary"
	"hash/crc32"
	"math"
	"slices"
	"strings"
)

// A Shard is a memcached server as the clients that write to it know it.
type Shard struct {
	// Address is "host:port", or "unix:" and a path. Ketama hashes it, so it is spelt as the
	// writers spell it: "localhost" and "127.0.0.1" get different keys.
	Address string
	Weight  float64 // positive
}

// A Placement says which server holds a key, as Perl's Cache::Memcached and Cache::Memcached::Fast
// decide it. It knows nothing of health, because writers do not move the keys of a server that is
// down. It never changes, and is safe for concurrent use.
type Placement struct {
	// A key belongs to the first point at or above its position, or else to the first of all.
	points []placementPoint
	slots  uint32 // the positions of basic placement; 0 for ketama
}

type placementPoint struct {
	position uint32
	shard    int32
}

// NewPlacement returns ketama placement with ketamaPoints for each unit of weight, or basic
// placement if that is 0. Ketama takes eight bytes a point; the caller bounds their number.
func NewPlacement(shards []Shard, ketamaPoints int) *Placement {
	if ketamaPoints > 0 {
		return ketamaPlacement(shards, ketamaPoints)
	}
	return basicPlacement(shards)
}

// basicPlacement gives a slot to the first shard whose running sum of weights exceeds it.
func basicPlacement(shards []Shard) *Placement {
	p, sum := &Placement{}, 0.0
	for i, s := range shards {
		if sum += s.Weight; sum > 0 {
			p.points = append(p.points, placementPoint{uint32(min(math.Ceil(sum)-1, math.MaxUint32)), int32(i)})
		}
	}
	p.slots = uint32(min(max(math.Round(sum), 1), math.MaxUint32))
	return p
}

func ketamaPlacement(shards []Shard, perWeight int) *Placement {
	p := &Placement{}
	for i, s := range shards {
		seed, position := crc32.ChecksumIEEE(ketamaName(s.Address)), uint32(0)
		var previous [4]byte
		for range int(math.Round(float64(perWeight) * s.Weight)) {
			binary.LittleEndian.PutUint32(previous[:], position)
			position = crc32.Update(seed, crc32.IEEETable, previous[:])
			p.points = append(p.points, placementPoint{position, int32(i)})
		}
	}
	slices.SortFunc(p.points, func(a, b placementPoint) int {
		return cmp.Or(cmp.Compare(a.position, b.position), cmp.Compare(a.shard, b.shard))
	})
	return p
}

// ketamaName returns the host, a zero byte and the port. A socket's path is a host without a port.
func ketamaName(address string) []byte {
	host, unix := strings.CutPrefix(address, "unix:")
	port := ""
	if colon := strings.LastIndexByte(host, ':'); !unix && colon >= 0 {
		host, port = host[:colon], host[colon+1:]
	}
	return []byte(host + "\x00" + port)
}

// Locate returns the index of the shard that holds key, or -1 if no shard has weight enough to hold any.
func (p *Placement) Locate(key []byte) int {
	if len(p.points) == 0 {
		return -1
	}
	position := crc32.ChecksumIEEE(key)
	if p.slots != 0 {
		position = (position >> 16 & 0x7fff) % p.slots
	}
	i, _ := slices.BinarySearchFunc(p.points, position, func(point placementPoint, position uint32) int {
		return cmp.Compare(point.position, position)
	})
	return int(p.points[i%len(p.points)].shard)
}
