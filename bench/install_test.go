package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

// The script runs against stand-ins for the system's tools, which record their
// calls and what the policy hook answers at the time.
func TestInstallLeavesNoServiceRunning(t *testing.T) {
	const standIn = "#!/bin/sh\n\"$DIR/policy\"\necho \"${0##*/} $* (policy $?)\"\nexit $STATUS\n"
	tests := []struct {
		name, policy, status string
		calls                []string
	}{
		{"no policy", "", "0", []string{"recommends wrk nginx (policy 101)", "systemctl disable nginx"}},
		{"apt fails", "", "100", []string{"apt-get update (policy 101)"}},
		{"the administrator's policy", "#!/bin/sh\nexit 0\n", "0", []string{"service nginx stop (policy 0)"}},
	}
	for _, test := range tests {
		t.Run(test.name, func(t *testing.T) {
			dir := t.TempDir()
			for name, text := range map[string]string{"apt-get": standIn, "service": standIn, "systemctl": standIn, "policy": test.policy} {
				if text == "" {
					continue
				}
				if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o700); err != nil {
					t.Fatal(err)
				}
			}
			policy := filepath.Join(dir, "policy")
			cmd := exec.CommandContext(t.Context(), "sh", "-c", installScript, "install.sh", policy, "wrk", "nginx")
			cmd.Env = []string{"PATH=" + dir + ":/usr/bin:/bin", "DIR=" + dir, "STATUS=" + test.status}
			output, err := cmd.Output()
			if (err == nil) != (test.status == "0") {
				t.Errorf("got error %v when apt-get exits with %s", err, test.status)
			}
			for _, call := range test.calls {
				if !strings.Contains(string(output), call) {
					t.Errorf("no call %q in\n%s", call, output)
				}
			}
			if left, _ := os.ReadFile(policy); string(left) != test.policy {
				t.Errorf("the policy hook is left as %q, want %q", left, test.policy)
			}
		})
	}
}
