package e2e

import (
	"bytes"
	"fmt"
	"io"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
)

const (
	soakFilesPerRoute = 160
	soakGroups        = 20
	soakHosts         = 7
	soakFlavors       = 3
)

// A soakFile is a URL of the origin: how it is served, which never changes, and which versions may be seen.
type soakFile struct {
	soakTraits
	number, group int
	route         string
	host, path    string

	version atomic.Int64 // at the origin
	served  atomic.Int64 // the newest that the origin has answered with
	floor   atomic.Int64 // all before it have been purged
	agreed  atomic.Int64 // no server of the origin has an older one
	faults  spell
	behind  spell // a server has answered with the version before the newest

	mu          sync.Mutex
	invalidated int64 // a floor from a POST, which a kill or an upgrade since invalidAt may undo
	invalidAt   time.Time
	readers     int
	busySince   time.Time // from when it has had readers without a break
}

type soakTraits struct {
	size                int64
	validator           string // strong, weak, date or none
	cacheControl        string
	coding              string // in which the origin sends it, whatever is accepted
	text, varies, flaky bool
	chunked, noRanges   bool
	lagging             bool // one of the origin's servers gets each change late
}

const (
	soakLong  = "max-age=3600"
	soakShort = "max-age=1"
	soakStale = "max-age=1, stale-while-revalidate=2, stale-if-error=5"
)

func newSoakFiles(random *rand.Rand) []*soakFile {
	files := make([]*soakFile, soakFilesPerRoute*len(soakRoutes))
	for i := range files {
		f := &soakFile{soakTraits: newSoakTraits(random), number: i, group: random.IntN(soakGroups), route: soakRoutes[i%len(soakRoutes)]}
		f.host, f.path = fmt.Sprintf("h%d.test", i%soakHosts), fmt.Sprintf("/%s/g%d/%d", f.route, f.group, i)
		files[i] = f
	}
	return files
}

func newSoakTraits(random *rand.Rand) soakTraits {
	t := soakTraits{
		size:         soakSize(random),
		validator:    oneOf(random, "strong", "strong", "strong", "date", "weak", "none"),
		cacheControl: oneOf(random, soakLong, soakLong, soakLong, soakLong, soakLong, soakShort, soakShort, soakStale, "no-cache", "no-store"),
		varies:       random.IntN(5) == 0, flaky: random.IntN(2) == 0,
		chunked: random.IntN(5) == 0, noRanges: random.IntN(6) == 0,
	}
	t.lagging = t.validator == "strong" && random.IntN(4) == 0
	// Compression is most of the soak's work, so what is compressed is small.
	if t.text = t.size < 300*kib && random.IntN(3) == 0; t.text {
		t.coding = oneOf(random, "", "", "", "", "gzip", "zstd")
	} else if random.IntN(60) == 0 {
		t.size += 5 * mib // more than half of any zone
	}
	return t
}

// soakSize favours the edges of parts.
func soakSize(random *rand.Rand) int64 {
	if random.IntN(6) == 0 {
		return max(random.Int64N(9)*16*kib+random.Int64N(3)-1, 0)
	}
	return random.Int64N(oneOf[int64](random, 600, 4*kib, 40*kib, 40*kib, 200*kib, 200*kib, 600*kib, 1500*kib))
}

// popularFile picks low numbers often, so that requests meet, and the rest often enough to evict.
func (s *soak) popularFile(random *rand.Rand) *soakFile {
	return s.files[random.IntN(oneOf(random, 16, 96, len(s.files), len(s.files)))]
}

// largeFile picks one that no socket's buffers hold.
func (s *soak) largeFile(random *rand.Rand) *soakFile {
	for {
		if f := s.popularFile(random); f.size > 256*kib {
			return f
		}
	}
}

func (f *soakFile) change() int64 { return f.version.Add(1) }

// content keeps its size over every other change, so that a length cannot tell versions apart.
func (f *soakFile) content(version int64, flavor int) soakContent {
	if !f.varies {
		flavor = 0
	}
	seed := (uint64(version)*soakFlavors+uint64(flavor))*soakFilesPerRoute*uint64(len(soakRoutes)) + uint64(f.number)
	return soakContent{pattern{seed, f.size + version/2%3*777}, f.text}
}

func (f *soakFile) etag(version int64, flavor int) string {
	tag := fmt.Sprintf(`"%d-%d"`, version, f.content(version, flavor).seed)
	return map[string]string{"strong": tag, "weak": "W/" + tag}[f.validator]
}

// enter notes a reader, and returns from when on a fault at the origin could reach it: a fetch
// that has met one lasts for as long as it has readers, and new ones may join it.
func (f *soakFile) enter() (exposed time.Time) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.readers++; f.readers == 1 {
		f.busySince = time.Now()
	}
	return f.busySince.Add(-time.Second) // for the news to travel
}

func (f *soakFile) leave() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.readers--
}

// soakContent is a pattern which, as text, has only sixteen letters and so is worth compressing.
type soakContent struct {
	pattern
	text bool
}

//go:norace
func (c soakContent) ReadAt(p []byte, offset int64) (int, error) {
	n, err := c.pattern.ReadAt(p, offset)
	if c.text {
		for i := range p {
			p[i] = 'a' + p[i]&15
		}
	}
	return n, err
}

var soakZstd, _ = zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithEncoderConcurrency(1), zstd.WithZeroFrames(true))

// in returns the content in a coding, or with none as it is. The bytes are the same every time.
func (c soakContent) in(coding string) *io.SectionReader {
	plain := io.NewSectionReader(c, 0, c.size)
	if coding == "" {
		return plain
	}
	data, _ := io.ReadAll(plain) // Nothing here can fail.
	if coding == "zstd" {
		data = soakZstd.EncodeAll(data, nil)
	} else {
		var packed bytes.Buffer
		w, _ := gzip.NewWriterLevel(&packed, gzip.HuffmanOnly)
		_, _ = w.Write(data)
		_ = w.Close()
		data = packed.Bytes()
	}
	return io.NewSectionReader(bytes.NewReader(data), 0, int64(len(data)))
}

func raiseTo(n *atomic.Int64, least int64) {
	for old := n.Load(); old < least && !n.CompareAndSwap(old, least); {
		old = n.Load()
	}
}
