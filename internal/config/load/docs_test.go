package load

import (
	"cmp"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
)

func readFile(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

const manualPath = "../../../docs/configuration.md"

// manualSections gives the table that each heading describes. Any other heading
// of the second level describes none, and one of the third goes with its parent.
var manualSections = map[string]string{
	"## `[server]`":                     "server",
	"## `[log]`":                        "log",
	"## `[[listener]]`":                 "listener",
	"## `[zone.NAME]`":                  "zone",
	"## `[upstream.NAME]`":              "upstream",
	"### A table in `servers`":          "upstream.servers",
	"### The table in `check`":          "upstream.check",
	"### The table in `tls`":            "upstream.tls",
	"## `[memcached.NAME]`":             "memcached",
	"### A table in a pool's `servers`": "memcached.servers",
	"## `[[route]]`":                    "route",
	"## `[[route.rule]]`":               "route.rule",
	"## `[manager]`":                    "manager",
	"## Key components":                 "key",
}

// manualRows returns the first two cells of each row, by section.
func manualRows(t *testing.T) map[string]map[string]string {
	row := regexp.MustCompile("^\\| `(\\w+)` \\| (.*?) \\|")
	rows := map[string]map[string]string{}
	section := ""
	for line := range strings.SplitSeq(readFile(t, manualPath), "\n") {
		if name, known := manualSections[line]; known || strings.HasPrefix(line, "## ") {
			section, rows[name] = name, map[string]string{}
		} else if cells := row.FindStringSubmatch(line); cells != nil {
			rows[section][cells[1]] = cells[2]
		}
	}
	return rows
}

func TestManualListsExactlyTheAcceptedKeys(t *testing.T) {
	probes := map[string]string{"key": siteWithRule + "key = 'qqqqqqqq'"}
	for kind, text := range openTable {
		probes[kind] = text + "qqqqqqqq = 1"
	}
	rows := manualRows(t)
	rows["route"]["rule"] = "has a section of its own"
	for kind, probe := range probes {
		_, list, _ := strings.Cut(mistakes(t, probe).Error(), "choose from: ")
		accepted := strings.Split(list, ", ")
		for _, key := range accepted {
			if rows[kind][key] == "" {
				t.Errorf("the manual lacks %s.%s", kind, key)
			}
		}
		for key := range rows[kind] {
			if !slices.Contains(accepted, key) {
				t.Errorf("the manual has %s.%s, which is not accepted", kind, key)
			}
		}
	}
}

// needsCompany replaces openTable for the keys that are refused without another.
var needsCompany = map[string]string{
	"upstream.check.status": openTable["upstream.check"] + "path = '/'\n",
	"zone.verify":           openTable["zone"] + "dir = 'cache'\n",
	"route.content_type":    pooled,
}

func TestManualStatesTheRealDefaults(t *testing.T) {
	literal := regexp.MustCompile("^`([^`]+)`$")
	rows := manualRows(t)
	for kind, text := range openTable {
		for key, cell := range rows[kind] {
			text := cmp.Or(needsCompany[kind+"."+key], text)
			if match := literal.FindStringSubmatch(cell); match != nil {
				wantEqual(t, kind+"."+key, mustParse(t, text+key+" = "+match[1]), mustParse(t, text))
			}
		}
	}
}

func TestManualExamplesLoad(t *testing.T) {
	examples := regexp.MustCompile("(?s)```toml\n(.*?)```").FindAllStringSubmatch(readFile(t, manualPath), -1)
	if len(examples) == 0 {
		t.Error("the manual has no example")
	}
	for _, example := range examples {
		mustParse(t, example[1])
	}
}

func TestSampleLoadsAsItIsAndUncommented(t *testing.T) {
	const path = "../../../config.toml"
	cfg, err := Load(path)
	if err != nil {
		t.Fatal(err)
	}
	wantEqual(t, "bind", cfg.Listeners[0].Bind, tcp("127.0.0.1:8080"))
	wantEqual(t, "upstream", cfg.Routes[0].Upstream.Servers[0].Address, tcp("127.0.0.1:3000"))

	uncommented := regexp.MustCompile(`(?m)^# (\w+ = )`).ReplaceAllString(readFile(t, path), "$1")
	wantEqual(t, "host", mustParse(t, uncommented).Upstreams[0].Host, "app.internal")
}
