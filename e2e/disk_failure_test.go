package e2e

import (
	"encoding/binary"
	"hash/crc32"
	"maps"
	"math/rand/v2"
	"os"
	"os/exec"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

const cannotWrite = "cannot write to the disk"

func (s *diskSite) truncateData() {
	for _, path := range s.files(".data") {
		noError(s.t, os.Truncate(path, 0))
	}
}

// filledDiskSite has stored the objects and stopped.
func filledDiskSite(t *testing.T, objects []pattern) *diskSite {
	s := newDiskSite(t, newOrigin(t, servePatterns))
	p := s.start()
	p.getAll(objects)
	p.stop()
	return s
}

// getAllOrCut is getAll where damage may show only after the head has gone. Such a response is cut, and the next is right.
func (p *larder) getAllOrCut(objects []pattern) (hits int) {
	p.t.Helper()
	for _, body := range objects {
		r, err := p.try("GET", body.target(), "")
		switch {
		case r == nil:
			p.t.Fatal(err)
		case err == nil && r.wantPattern(body).hasCache("hit"):
			hits++
		case err != nil && (isTimeout(err) || !strings.HasPrefix(body.slice(0, body.size), r.body)):
			p.t.Errorf("%s: wrong bytes before %v", r.label, err)
		}
		p.getPattern(body)
	}
	return hits
}

func TestDamagedFilesNeverGiveAWrongByte(t *testing.T) {
	t.Parallel()
	objects := library(1, 60)
	for name, damage := range map[string]func(*rand.Rand, []byte) []byte{
		"flipped bits": func(r *rand.Rand, b []byte) []byte {
			for range 4 {
				b[r.IntN(len(b))] ^= 1 << r.IntN(8)
			}
			return b
		},
		"truncated": func(r *rand.Rand, b []byte) []byte { return b[:len(b)/2+r.IntN(len(b)/2)] },
		"zeroed":    func(_ *rand.Rand, b []byte) []byte { clear(b[len(b)/3 : len(b)/2]); return b },
		"shifted":   func(_ *rand.Rand, b []byte) []byte { copy(b[len(b)/2:], b[len(b)/2+32:]); return b },
	} {
		for _, suffix := range []string{".data", ".summary"} {
			t.Run(name+suffix, func(t *testing.T) {
				t.Parallel()
				s, random := filledDiskSite(t, objects), rand.New(rand.NewPCG(1, 2))
				for _, path := range s.files(suffix) {
					data, err := os.ReadFile(path)
					noError(t, err)
					noError(t, os.WriteFile(path, damage(random, data), 0o600))
				}
				p := s.start()
				if hits := p.getAllOrCut(objects); hits == 0 || hits == len(objects) {
					t.Errorf("%d of %d objects are hits, want the damaged ones dropped and the others kept", hits, len(objects))
				}
				s.restart(p).wantHits(objects, len(objects))
			})
		}
	}
}

func (p *larder) wantMemoryAloneAndOneLine() {
	p.t.Helper()
	objects := library(1000, 30)
	p.wantHits(objects, 0)
	p.awaitLog(cannotWrite)
	p.wantHits(objects, len(objects))
	p.getAll(library(2000, 30))
	if lines := strings.Count(p.log.String(), cannotWrite); lines != 1 {
		p.t.Errorf("the log says %q %d times, want once", cannotWrite, lines)
	}
}

func TestFullDiskDegradesToMemory(t *testing.T) {
	t.Parallel()
	for _, rule := range []string{"", writeThrough} {
		old := library(1, 10)
		s := filledDiskSite(t, old)
		s.rule = rule
		p := s.start()
		// A limit on the size of its files fails the server's writes as a full disk does.
		noError(t, unix.Prlimit(p.cmd.Process.Pid, unix.RLIMIT_FSIZE, &unix.Rlimit{Cur: 16 * kib, Max: 16 * kib}, nil))
		p.wantMemoryAloneAndOneLine()
		p.wantHits(old, len(old))
	}
}

func TestReadOnlyDirectoryDegradesToMemory(t *testing.T) {
	t.Parallel()
	s := newDiskSite(t, newOrigin(t, servePatterns))
	command := []string{larderPath, "-f", s.file()}
	if os.Geteuid() == 0 {
		// Root is bound by permissions only without this capability.
		command = append([]string{needProgram(t, "setpriv"), "--bounding-set=-dac_override", "--inh-caps=-dac_override"}, command...)
	}
	noError(t, os.Chmod(s.dir, 0o500))
	launch(t, exec.Command(command[0], command[1:]...), 1).wantMemoryAloneAndOneLine()
}

func TestSecondProcessOnADirectoryIsRefused(t *testing.T) {
	t.Parallel()
	objects := library(1, 5)
	s := filledDiskSite(t, objects)
	p := s.start()
	wantCommand(t, s.dir, 1, "in use by another process", "-f", s.file())
	p.wantHits(objects, len(objects))
}

func TestNewerFormatIsRefusedUntouched(t *testing.T) {
	t.Parallel()
	s := filledDiskSite(t, library(1, 40))
	paths := s.files(".summary")
	newest := paths[len(paths)-1]
	data, err := os.ReadFile(newest)
	noError(t, err)
	binary.LittleEndian.PutUint32(data[8:], 1000)
	binary.LittleEndian.PutUint32(data[28:], crc32.Checksum(data[:28], crc32.MakeTable(crc32.Castagnoli)))
	noError(t, os.WriteFile(newest, data, 0o600))
	before := s.contents()
	s.disk = mib // It would have old segments deleted.
	wantCommand(t, s.dir, 1, "newer format", "-f", s.file())
	if !maps.Equal(before, s.contents()) {
		t.Error("the directory has changed")
	}
}
