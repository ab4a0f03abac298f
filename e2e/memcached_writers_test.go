package e2e

import (
	"compress/zlib"
	"errors"
	"io"
	"net"
	"net/http"
	"os/exec"
	"strings"
	"testing"
)

// Each writer stores its pages under /CLIENT/NAME, from the files that its arguments name, and a list under /CLIENT/list and /CLIENT/long-list.
const (
	phpWriter = `[, $host, $port] = $argv;
$old = new Memcache; $old->connect($host, (int)$port, 30);
$writers = ['memcache' => fn($k, $v) => $old->set($k, $v, MEMCACHE_COMPRESSED)];
foreach (['fastlz' => Memcached::COMPRESSION_FASTLZ, 'zlib' => Memcached::COMPRESSION_ZLIB] as $name => $type) {
	$new = new Memcached; $new->addServer($host, (int)$port); $new->setOption(Memcached::OPT_COMPRESSION_TYPE, $type);
	$writers[$name] = fn($k, $v) => $new->set($k, $v);
}
$values = ['list' => [1], 'long-list' => [str_repeat('page ', 9000)], 'number' => 1.5];
foreach (array_slice($argv, 3) as $file) $values[basename($file)] = file_get_contents($file);
foreach ($writers as $client => $set) foreach ($values as $name => $value) $set("/$client/$name", $value) or exit(1);`

	pythonWriter = `import os, sys, memcache, pylibmc, pymemcache.client.base, pymemcache.serde
host, port = sys.argv[1:3]
values = {'list': [1], 'long-list': ['page ' * 9000], 'number': 80}
values.update({os.path.basename(file): open(file, encoding='utf-8').read() for file in sys.argv[3:]})
plain = pymemcache.client.base.Client((host, int(port)), serde=pymemcache.serde.pickle_serde, default_noreply=False)
for name, value in values.items():
    assert memcache.Client([host + ':' + port], socket_timeout=30).set('/memcache/' + name, value, min_compress_len=100)
    assert pylibmc.Client([host + ':' + port]).set('/pylibmc/' + name, value, min_compress_len=100)
    assert plain.set('/pymemcache/' + name, value)`

	// debianPython sees Debian's modules, which another on the PATH may not.
	debianPython = "/usr/bin/python3"
)

// wordyPage compresses, but not to less than a fifth or so.
func wordyPage(words int) string {
	var page strings.Builder
	vocabulary, n := strings.Fields("<p> </p> <li> </li> café larder page cache origin shelf jar flour salt <a> </a> apple"), uint32(1)
	for range words {
		n = n*1664525 + 1013904223
		page.WriteString(vocabulary[n>>28] + " ")
	}
	return page.String()
}

func TestPagesThatPHPAndPythonWriteToMemcached(t *testing.T) {
	t.Parallel()
	pages := map[string]string{
		"short": "<p>café</p>", "usual": wordyPage(5000), "large": wordyPage(150_000),
		"far": wordyPage(3000) + strings.Repeat("-", 70_000) + wordyPage(3000) + strings.Repeat("=", 9000) + wordyPage(3000),
	}
	for name, writer := range map[string]struct {
		program, option, probe, script, number string
		clients                                []string
	}{
		"PHP":    {"php", "-r", "new Memcache; new Memcached;", phpWriter, "1.5", []string{"memcache", "fastlz", "zlib"}},
		"Python": {debianPython, "-c", "import memcache, pylibmc, pymemcache", pythonWriter, "80", []string{"memcache", "pylibmc", "pymemcache"}},
	} {
		t.Run(name, func(t *testing.T) {
			if exec.Command(needProgram(t, writer.program), writer.option, writer.probe).Run() != nil {
				unavailable(t, name+"'s memcached clients are not installed")
			}
			m, dir := newMemcached(t), t.TempDir()
			host, port, _ := net.SplitHostPort(m.addr)
			args := []string{writer.option, writer.script, host, port}
			for name, page := range pages {
				args = append(args, writeFile(t, dir, name, page))
			}
			runPeer(t, writer.program, args...)
			for _, p := range []*larder{start(t, m.site()), start(t, m.site(), autoRule, "ttl = 60")} {
				for _, client := range writer.clients {
					for name, page := range pages {
						p.get("/"+client+"/"+name, "Accept-Encoding: gzip, deflate").wantBody(page).wantHeader("Content-Encoding")
						p.get("/"+client+"/"+name, "Range: bytes=3-5").wantStatus(http.StatusPartialContent).wantBody(page[3:6])
					}
					p.get("/" + client + "/number").wantBody(writer.number)
					p.get("/" + client + "/list").wantStatus(http.StatusNotFound)
					p.get("/" + client + "/long-list").wantStatus(http.StatusNotFound)
				}
			}
		})
	}
}

func TestAValueThatCannotBeUnpackedIsNotServed(t *testing.T) {
	t.Parallel()
	m, o := newMemcached(t), newOrigin(t, reply("origin"))
	p, alone := start(t, m.site(), fallbackTo(o)), start(t, m.site())
	for target, v := range map[string]struct {
		flags, status int
		value         string
	}{
		"/bzip2":      {2, 404, "BZh91AY&SY\x19\x93\x9b\x6b\x00\x00\x00\x01"},
		"/large-lz4":  {8, 404, "\x04\x22\x4d\x18" + strings.Repeat("\x00", 100*kib)},
		"/php-zstd":   {16 | 128, 404, "\x05\x00\x00\x00\x28\xb5\x2f\xfd"},
		"/php-json":   {6, 404, "[1]"},
		"/cut-zlib":   {2, 502, "x\x9c\xed\xc6\xa1\x11"},
		"/cut-fastlz": {16 | 64, 502, "\x09\x00\x00\x00\x01ab"},
	} {
		m.set(target, v.flags, v.value)
		p.get(target).wantBody("origin")
		alone.get(target).wantReason(v.status)
	}
	p.awaitLog("a value in memcached cannot be served")
	m.set("/perl-text", 4, "café")
	m.set("/perl-packed-text", 6, gzipForMemcached(t, "café"))
	p.get("/perl-text").wantBody("café")
	p.get("/perl-packed-text").wantBody("café")
}

func TestUnpackedPagesAreBounded(t *testing.T) {
	t.Parallel()
	m := newMemcached(t)
	p := start(t, m.site())
	m.set("/most", 2, zlibbed(t, strings.Repeat("x", 16*mib)))
	m.set("/more", 2, zlibbed(t, strings.Repeat("x", 16*mib+1)))
	p.get("/more").wantReason(http.StatusBadGateway).wantText("16 MiB")
	var readers []*response
	for status := 0; status != http.StatusBadGateway; status = readers[len(readers)-1].StatusCode {
		if readers = append(readers, p.dial().send(rawHead("GET /most")).responseHead("GET")); len(readers) > 4 {
			t.Fatal("more than 64 MiB of pages wait for their clients")
		}
	}
	for _, r := range readers[:len(readers)-1] {
		r.finish()
	}
	eventually(t, "the room is free again", func() bool { return p.do(http.MethodHead, "/most", "").ContentLength == 16*mib })
}

func zlibbed(t *testing.T, text string) string {
	t.Helper()
	var packed strings.Builder
	w := zlib.NewWriter(&packed)
	_, err := io.WriteString(w, text)
	noError(t, errors.Join(err, w.Close()))
	return packed.String()
}
