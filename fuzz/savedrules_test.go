package fuzz

import (
	"errors"
	"fmt"
	"hash/crc32"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"larder/internal/control/live"
)

// FuzzSavedRules reads any rules.json beside any copy that passes its checksum. A refusal must name the file.
func FuzzSavedRules(f *testing.F) {
	text, err := os.ReadFile("../internal/control/live/testdata/copy-v1/rules.copy")
	if err != nil {
		f.Fatal(err)
	}
	_, copied, _ := strings.Cut(string(text), "\n")
	_, rules, _ := strings.Cut(copied, "\n")
	f.Add(rules, copied)
	f.Add("{", copied)
	f.Add(`{"version": 2}`, "2 0\n")
	cfg := managedConfig(f)
	dir := f.TempDir()
	cfg.Server.StateDir = dir
	f.Fuzz(func(t *testing.T, rules, copied string) {
		summed := fmt.Appendf(nil, "%08x\n%s", crc32.Checksum([]byte(copied), crc32.MakeTable(crc32.Castagnoli)), copied)
		path := filepath.Join(dir, "rules")
		if err := errors.Join(os.WriteFile(path+".json", []byte(rules), 0o600), os.WriteFile(path+".copy", summed, 0o600)); err != nil {
			t.Fatal(err)
		}
		if _, err := live.Check(cfg); err != nil && !strings.HasPrefix(err.Error(), path) {
			t.Error(err)
		}
	})
}
