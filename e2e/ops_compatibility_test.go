package e2e

import (
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
)

// baselineSources unpacks the commit that testdata/baseline names, with which this tree must stay compatible.
func baselineSources(t *testing.T) (dir string) {
	t.Helper()
	commit := strings.TrimSpace(sourceText(t, "testdata/baseline"))
	archive, dir := filepath.Join(t.TempDir(), "baseline.tar"), t.TempDir()
	if out, err := builder(t, "..", "git", "archive", "-o", archive, commit).CombinedOutput(); err != nil {
		unavailable(t, fmt.Sprintf("the commit %s is needed, so use a clone with its history: %v\n%s", commit, err, out))
	}
	outputOf(t, builder(t, dir, "tar", "-xf", archive))
	return dir
}

// baselineBinary only links from the second time on: with -trimpath, Go's build cache does not mind the new directory.
func baselineBinary(t *testing.T) string {
	t.Helper()
	dir := baselineSources(t)
	outputOf(t, builder(t, dir, "go", "build", "-buildvcs=false", "-o", "larder", "."))
	return filepath.Join(dir, "larder")
}

// It runs alone: the baseline closes a connection on which a client has been silent for 0.2 s of an upgrade.
func TestAnUpgradeFromTheBaselineLosesNothing(t *testing.T) {
	o, objects := newOrigin(t, servePatterns), library(1, 10)
	// The port is part of a value's key, and so must outlast a restart.
	config := strings.Replace(strings.Join(diskLineage(o.addr), "\n"), "127.0.0.1:0", reservedAddr(t), 1)
	l := startLineageOf(t, baselineBinary(t), config)
	l.putRule("added", `{"route": "site", "path": "/added", "ttl": 66}`).wantStatus(http.StatusCreated)
	l.adjust("name: all", "ttl: 7777").wantStatus(http.StatusOK)
	rules := l.get("/larder/rules").wantText(`"66s"`, `"7777s"`).body
	l.wantHits(objects, 0)
	tag := l.put("/kv/kept", "value", "Content-Type: text/x-kept")
	l.put("/kv/deleted", "value")
	l.remove("/kv/deleted")

	wrk := spawn(t, exec.Command(needProgram(t, "wrk"), "-t1", "-c16", "-d60s", "--timeout", "30s", l.url(objects[1].target())))
	value := func(n int) string { return stamped(n, []int64{10, 3000, 40 * kib}) }
	stopWriter := keepAsking(t, func(n int) error { return wantOK(l.try("PUT", fmt.Sprint("/kv/", n), value(n))) })
	eventually(t, "the baseline has taken values", func() bool { return l.get("/kv/9").StatusCode == http.StatusOK })
	l.install("")
	l.awaitEnd(l.upgrade())
	if running, _ := os.Readlink(fmt.Sprintf("/proc/%d/exe", l.pid())); !sameFile(running, larderPath) {
		t.Fatalf("the successor runs %q, want %q", running, larderPath)
	}
	time.Sleep(150 * time.Millisecond)
	wrk.wantCleanReport()
	written := stopWriter()

	wantAll := func() {
		t.Helper()
		l.awaitIndexes()
		l.wantHits(objects, len(objects))
		for n := range written {
			l.wantValue(fmt.Sprint("/kv/", n), value(n))
		}
		l.wantValue("/kv/kept", "value").wantHeader("ETag", tag).wantHeader("Content-Type", "text/x-kept")
		l.wantValue("/kv/deleted", "")
		l.get("/larder/rules").wantBody(rules)
	}
	wantAll()
	// An upgrade hands the rules over by itself. Only a start reads them from state_dir.
	l.finish()
	l.launch(t, exec.Command(larderPath, "-f", "config.toml"), config)
	wantAll()
}

func TestTheBaselineRefusesValuesAfterAKillAndServesThemAfterAStop(t *testing.T) {
	t.Parallel()
	s, baseline := durableValues(t), baselineBinary(t)
	p := s.start()
	p.put("/k", "old")
	p.put("/k", "new")
	p.kill()
	old := spawn(t, exec.Command(baseline, "-f", writeFile(t, t.TempDir(), "config.toml", s.config()+"\n"+loopbackListener)))
	old.stopping = true
	old.wantExit(1)
	old.awaitLog("newer format")
	p = s.start()
	p.put("/other", "v")
	p.stop()
	p = startBinary(t, baseline, s.config())
	p.wantValue("/k", "new")
	p.wantValue("/other", "v")
}

func sameFile(a, b string) bool {
	first, errFirst := os.Stat(a)
	second, errSecond := os.Stat(b)
	return errFirst == nil && errSecond == nil && os.SameFile(first, second)
}

func TestNodesOfTheBaselineShareAClusterWithNewOnes(t *testing.T) {
	t.Parallel()
	f := newFleet(t, numbered(hourFresh))
	old, current := f.joinWith(baselineBinary(t)), f.join()
	for i, pair := range [][2]*larder{{old, current}, {current, old}} {
		from, to, path := pair[0], pair[1], fmt.Sprint("/page", i)
		var body string
		from.lending(1, func() { body = from.visit("x" + path).body })
		to.visit("x"+path).wantBody(body).wantCache("hit", fromShared)

		from.purge("path: "+path, "Host: x").wantHeader("Cluster", "sent")
		from.putRule(path[1:], `{"route": "site", "path": "/ruled"}`).wantStatus(http.StatusCreated)
		catchUp(to)
		to.get("/larder/rules" + path).wantStatus(http.StatusOK)
		to.lending(1, func() { to.visit("x" + path).wantCache("fwd=uri-miss") })
		catchUp(from)
	}
	// The baseline cannot keep so many tags, and must not take the item.
	current.lending(1, func() {
		current.visit("x/tags", replying("Surrogate-Key: "+numberedList("t", 129, " "))...).wantBody("5")
	})
	old.visit("x/tags").wantBody("6").wantCache("fwd=uri-miss", "stored")
	for _, p := range []*larder{old, current} {
		p.wantSamples(map[string]float64{"cluster_gaps_total": 0})
	}
}

func TestTheLibrariesExportAllThatTheBaselineDid(t *testing.T) {
	t.Parallel()
	baseline := baselineSources(t)
	for _, library := range []string{"balancer", "cachecore", "httpparse", "netpoll", "persist"} {
		was, is := exportedNames(t, filepath.Join(baseline, library)), exportedNames(t, filepath.Join("..", library))
		if len(was) == 0 {
			t.Errorf("found no names in the baseline's %s", library)
		}
		for _, name := range was {
			if !slices.Contains(is, name) {
				t.Errorf("%s.%s is gone", library, name)
			}
		}
	}
}

// exportedNames lists what a package declares, with methods and fields as "Type.Name".
func exportedNames(t *testing.T, dir string) (names []string) {
	paths, err := filepath.Glob(dir + "/*.go")
	noError(t, err)
	add := func(prefix string, idents ...*ast.Ident) {
		for _, ident := range idents {
			if ident.IsExported() && (prefix == "" || token.IsExported(prefix)) {
				names = append(names, prefix+ident.Name)
			}
		}
	}
	for _, path := range slices.DeleteFunc(paths, isTestFile) {
		file, err := parser.ParseFile(token.NewFileSet(), path, nil, parser.SkipObjectResolution)
		noError(t, err)
		ast.Inspect(file, func(node ast.Node) bool {
			switch n := node.(type) {
			case *ast.FuncDecl:
				add(receiverPrefix(n), n.Name)
			case *ast.ValueSpec:
				add("", n.Names...)
			case *ast.TypeSpec:
				add("", n.Name)
				for _, member := range membersOf(n.Type) {
					add(n.Name.Name+".", member.Names...)
				}
			default:
				return true
			}
			return false
		})
	}
	return names
}

func receiverPrefix(f *ast.FuncDecl) string {
	if f.Recv != nil {
		for node := range ast.Preorder(f.Recv.List[0].Type) {
			if ident, ok := node.(*ast.Ident); ok {
				return ident.Name + "."
			}
		}
	}
	return ""
}

func membersOf(typ ast.Expr) []*ast.Field {
	switch typ := typ.(type) {
	case *ast.StructType:
		return typ.Fields.List
	case *ast.InterfaceType:
		return typ.Methods.List
	}
	return nil
}
