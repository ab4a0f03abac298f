package e2e

import (
	"go/ast"
	"go/constant"
	"go/parser"
	"go/token"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"
)

func TestEveryLimitInTheManualHasItsValueAndATest(t *testing.T) {
	t.Parallel()
	tests, proofs := declaredTests(t), map[string][]string{}
	for _, line := range strings.Split(sourceText(t, "testdata/limits.txt"), "\n") {
		if cells := strings.Split(line, " | "); len(cells) == 3 && line[0] != '#' {
			proofs[cells[0]] = cells[1:]
		}
	}
	for _, line := range strings.Split(sourceText(t, "../docs/limits.md"), "\n") {
		row := strings.Split(strings.Trim(line, "| "), " | ")
		if !strings.HasPrefix(line, "|") || row[0] == "what" || row[0] == "---" {
			continue
		}
		proof, listed := proofs[row[0]]
		if !listed {
			t.Errorf("%q has no line in testdata/limits.txt", row[0])
			continue
		}
		delete(proofs, row[0])
		wantDocumentedValue(t, row, proof[0])
		for name := range strings.SplitSeq(proof[1], " ") {
			if !tests[name] {
				t.Errorf("%q: there is no test %q", row[0], name)
			}
		}
	}
	for name := range proofs {
		t.Errorf("%q has no row in docs/limits.md", name)
	}
}

func wantDocumentedValue(t *testing.T, row []string, source string) {
	switch source {
	case "-":
	case "=":
		table, key, _ := strings.Cut(strings.Trim(row[2], "`"), ".")
		_, section, _ := strings.Cut(sourceText(t, "../docs/configuration.md"), "\n## `["+table)
		if _, rest, _ := strings.Cut(section, "\n| `"+key+"` | "); !strings.HasPrefix(rest, row[1]+" |") {
			t.Errorf("%q: the default of %s is not %s", row[0], row[2], row[1])
		}
	default:
		var want []int64
		for name := range strings.SplitSeq(source, " ") {
			dir, name, _ := strings.Cut(name, ".")
			value, _ := constant.Int64Val(constantsOf(t, dir).value(ast.NewIdent(name)))
			want = append(want, value)
		}
		if got := numbersIn(row[1]); !slices.Equal(got, want) {
			t.Errorf("%q: the manual says %v, and %s say %v", row[0], got, source, want)
		}
	}
}

// limitUnits holds the manual's units, and those that constants take from the time package.
var limitUnits = map[string]int64{
	"": 1, "KiB": kib, "MiB": mib, "GiB": gib, "ms": int64(time.Millisecond), "s": int64(time.Second), "min": int64(time.Minute),
	"Millisecond": int64(time.Millisecond), "Second": int64(time.Second), "Minute": int64(time.Minute),
}

var numberWithUnit = regexp.MustCompile(`(\d+(?:,\d{3})*)(?: (KiB|MiB|GiB|ms|s|min)\b)?`)

func numbersIn(text string) (numbers []int64) {
	for _, match := range numberWithUnit.FindAllStringSubmatch(text, -1) {
		n, _ := strconv.ParseInt(strings.ReplaceAll(match[1], ",", ""), 10, 64)
		numbers = append(numbers, n*limitUnits[match[2]])
	}
	return numbers
}

// packageConstants are read from the source, since few of them are exported.
type packageConstants map[string]ast.Expr

func constantsOf(t *testing.T, dir string) packageConstants {
	all := packageConstants{}
	var files []string
	for _, above := range []string{"", "internal/", "internal/*/", "internal/*/*/", "internal/*/*/*/"} {
		found, _ := filepath.Glob("../" + above + dir + "/*.go")
		files = append(files, found...)
	}
	for _, path := range slices.DeleteFunc(files, isTestFile) {
		file, err := parser.ParseFile(token.NewFileSet(), path, nil, parser.SkipObjectResolution)
		if err != nil {
			t.Fatal(err)
		}
		for node := range ast.Preorder(file) {
			if spec, ok := node.(*ast.ValueSpec); ok && len(spec.Values) == 1 {
				all[spec.Names[0].Name] = spec.Values[0]
			}
		}
	}
	return all
}

func (all packageConstants) value(expr ast.Expr) constant.Value {
	switch e := expr.(type) {
	case *ast.BasicLit:
		return constant.MakeFromLiteral(e.Value, e.Kind, 0)
	case *ast.Ident:
		if e.Name == "mib" { // which is declared with iota
			return constant.MakeInt64(mib)
		}
		return all.value(all[e.Name])
	case *ast.ParenExpr:
		return all.value(e.X)
	case *ast.SelectorExpr:
		return constant.MakeInt64(limitUnits[e.Sel.Name])
	case *ast.BinaryExpr:
		if e.Op == token.SHL {
			shift, _ := constant.Uint64Val(all.value(e.Y))
			return constant.Shift(all.value(e.X), e.Op, uint(shift))
		}
		return constant.ToInt(constant.BinaryOp(all.value(e.X), e.Op, all.value(e.Y)))
	}
	return constant.MakeUnknown()
}

func isTestFile(path string) bool { return strings.HasSuffix(path, "_test.go") }

func declaredTests(t *testing.T) map[string]bool {
	names, declaration := map[string]bool{}, regexp.MustCompile(`\nfunc (Test\w+)\(`)
	err := filepath.WalkDir("..", func(path string, _ fs.DirEntry, err error) error {
		if isTestFile(path) {
			for _, match := range declaration.FindAllStringSubmatch(sourceText(t, path), -1) {
				names[match[1]] = true
			}
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	return names
}

func sourceText(t *testing.T, path string) string {
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}
