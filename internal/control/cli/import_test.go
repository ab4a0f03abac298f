package cli

import (
	"path/filepath"
	"testing"
)

func TestPIDFileOptionOverridesTheFile(t *testing.T) {
	o, err := parseOptions([]string{"-p", "old.pid"})
	if err != nil {
		t.Fatal(err)
	}
	cfg, err := o.load("../../config/load/importer/testdata/nedomi.json")
	if want, _ := filepath.Abs("old.pid"); err != nil || cfg.Server.PIDFile != want {
		t.Errorf("got %v, %v", cfg, err)
	}
}
