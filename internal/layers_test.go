package internal

import (
	"fmt"
	"go/parser"
	"go/token"
	"io/fs"
	"maps"
	"os"
	"path"
	"slices"
	"strconv"
	"strings"
	"testing"
)

// Packages of the module are named by their folder, and all others by their import path.
const (
	module      = "larder/"
	tomlLibrary = "github.com/BurntSushi/toml"
)

var (
	// layers are the folders of internal/, lowest first. doc.go describes them.
	layers = []string{"base", "msg", "rules", "store", "config", "observe", "origin", "flow", "front", "control"}

	engines    = []string{"balancer", "cachecore", "httpparse", "netpoll", "persist"}
	transports = []string{"internal/origin/pool", "internal/origin/http1", "internal/origin/memcached"}

	// testSupport packages serve tests alone, and may import anything, as test files may.
	testSupport = []string{"internal/config/certs/certtest", "internal/flow/flowtest", "internal/front/h2/h2test"}
)

func TestImportsPointOneWay(t *testing.T) {
	for _, breach := range readImports(t).breaches() {
		t.Error(breach)
	}
}

func TestEveryFolderIsALayer(t *testing.T) {
	entries, err := os.ReadDir(".")
	if err != nil {
		t.Fatal(err)
	}
	for _, entry := range entries {
		if entry.IsDir() && !slices.Contains(layers, entry.Name()) {
			t.Errorf("internal/%s is in no layer: move it into one of %s, or add a layer to doc.go and to this test",
				entry.Name(), strings.Join(layers, ", "))
		}
	}
}

func TestEachRuleCatchesItsBreach(t *testing.T) {
	for chain, want := range map[string]string{
		"internal/store/zone internal/flow":                 "a higher layer",
		"netpoll httpparse":                                 "an engine package",
		"persist internal/msg":                              "an engine package",
		"internal/front/h2 internal/config/load":            "only control",
		"internal/flow internal/config/load/importer":       "only control",
		"internal/origin/group internal/origin/pool":        "knows no transport",
		"internal/flow/fetch internal/origin/group":         "only through the interface",
		"internal/control/cli internal/front/h2/h2test":     "is for tests",
		"internal/store/cache internal/msg internal/config": "the store knows no configuration",
		"internal/config internal/rules/acl " + tomlLibrary: "the types alone",
		"internal/config internal/config/load":              "the types alone",
	} {
		imports, packages := graph{}, strings.Fields(chain)
		for i, to := range packages[1:] {
			imports[packages[i]] = []string{to}
		}
		if got := strings.Join(imports.breaches(), "\n"); !strings.Contains(got, want) {
			t.Errorf("%s: got %q, want a breach with %q", chain, got, want)
		}
	}
}

// A graph lists what each package imports.
type graph map[string][]string

func (g graph) breaches() (found []string) {
	for _, from := range slices.Sorted(maps.Keys(g)) {
		for _, to := range g[from] {
			if remedy := forbidden(from, to); remedy != "" {
				found = append(found, fmt.Sprintf("%s imports %s: %s", from, to, remedy))
			}
		}
		reaches := func(remedy string, roots ...string) {
			if chain := g.chain(from, roots, map[string]bool{}); chain != nil {
				found = append(found, strings.Join(chain, " imports ")+": "+remedy)
			}
		}
		switch {
		case within(from, "internal/store"):
			reaches("the store knows no configuration; pass it plain values or a small interface", "internal/config")
		case from == "internal/config":
			reaches("package config holds the types alone; move what parses to internal/config/load", "internal/config/load", tomlLibrary)
		}
	}
	return found
}

// forbidden says why from may not import to, and what to do. It returns "" if it may.
func forbidden(from, to string) string {
	switch {
	case within(to, testSupport...):
		return "that package is for tests; import it from _test.go files only"
	case within(from, engines...) && (within(to, "internal") || within(to, engines...)) && !within(to, "internal/base"):
		return "an engine package imports nothing of the module but internal/base; have the caller pass in what it needs"
	case layerOf(from) >= 0 && layerOf(to) > layerOf(from):
		return "that is a higher layer; move what both need down, or declare an interface here and have control pass it in"
	case within(to, "internal/config/load") && !within(from, "internal/control", "internal/config/load"):
		return "only control loads a configuration; take the types of internal/config as arguments"
	case within(from, "internal/origin/group") && within(to, transports...):
		return "the choice of a server knows no transport; use the interface in internal/origin, and have control pass the transport in"
	case within(from, "internal/flow") && strings.HasPrefix(to, "internal/origin/"):
		return "the flow calls origins only through the interface in internal/origin; add to that, and have control pass the origin in"
	}
	return ""
}

// chain returns imports that lead from a package to one within roots, or nil if none do.
func (g graph) chain(from string, roots []string, seen map[string]bool) []string {
	if within(from, roots...) {
		return []string{from}
	}
	if seen[from] {
		return nil
	}
	seen[from] = true
	for _, to := range g[from] {
		if rest := g.chain(to, roots, seen); rest != nil {
			return append([]string{from}, rest...)
		}
	}
	return nil
}

// layerOf returns the package's index in layers, or -1.
func layerOf(pkg string) int {
	return slices.IndexFunc(layers, func(layer string) bool { return within(pkg, "internal/"+layer) })
}

// within reports whether pkg is one of roots, or below one.
func within(pkg string, roots ...string) bool {
	return slices.ContainsFunc(roots, func(root string) bool { return pkg == root || strings.HasPrefix(pkg, root+"/") })
}

// readImports reads the source itself, so that the files of every platform count, and so that the
// go command sees what the result depends on and does not serve a stale one from its cache.
func readImports(t *testing.T) graph {
	imports, tree := graph{}, os.DirFS("..")
	read := func(file string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.IsDir() && (entry.Name() == "testdata" || within(file, testSupport...)):
			return fs.SkipDir
		case !strings.HasSuffix(file, ".go") || strings.HasSuffix(file, "_test.go"):
			return nil
		}
		parsed, err := parser.ParseFile(token.NewFileSet(), "../"+file, nil, parser.ImportsOnly)
		if err != nil {
			return err
		}
		from := path.Dir(file)
		list := imports[from]
		for _, spec := range parsed.Imports {
			to, _ := strconv.Unquote(spec.Path.Value) // the parser has checked it
			if to = strings.TrimPrefix(to, module); !slices.Contains(list, to) {
				list = append(list, to)
			}
		}
		imports[from] = list
		return nil
	}
	for _, root := range append([]string{"internal"}, engines...) {
		if err := fs.WalkDir(tree, root, read); err != nil {
			t.Fatal(err)
		}
	}
	return imports
}
