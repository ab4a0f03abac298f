package e2e

import (
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
)

var exampleBlock = regexp.MustCompile("(?s)```(?:toml|console)\n(.*?)```")

// readManual returns the examples of a page in docs: a configuration, and then shell sessions.
func readManual(t *testing.T, name string) (config, sessions string) {
	t.Helper()
	manual, err := os.ReadFile("../docs/" + name)
	noError(t, err)
	blocks := exampleBlock.FindAllStringSubmatch(string(manual), -1)
	if len(blocks) < 2 {
		t.Fatal("the manual has no examples")
	}
	for _, block := range blocks[1:] {
		sessions += block[1]
	}
	return blocks[0][1], sessions
}

// wantSessions runs each command, which must print the lines that follow it.
func (p *larder) wantSessions(sessions string) {
	p.t.Helper()
	var command, output string
	for line := range strings.Lines(sessions) {
		line = strings.TrimSuffix(line, "\n")
		if next, ok := strings.CutPrefix(line, "$ "); ok {
			command, output = next, p.shell(strings.ReplaceAll(next, "127.0.0.1:8080", p.addr))
		} else if !slices.Contains(strings.Split(output, "\n"), line) {
			p.t.Errorf("%s\ndoes not print %q, but:\n%s", command, line, output)
		}
	}
}
