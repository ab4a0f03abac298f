package importer_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"larder/internal/config/load"
)

func TestOnlySoManyMistakesAreTold(t *testing.T) {
	_, err := load.Parse("old", []byte(listen+strings.Repeat(" nonsense\n", 1001)))
	if mistakes := (load.Errors{}); !errors.As(err, &mistakes) || len(mistakes) != 1000 {
		t.Errorf("got %d mistakes: %.200v", len(mistakes), err)
	}
}

func TestTooManyNetworksLeaveTheManagerToSingleAddresses(t *testing.T) {
	for count, want := range map[int]int{64: 64, 65: 1} {
		rule := "http-request deny unless { src 192.0.2.1"
		for i := range count - 1 {
			rule += fmt.Sprintf(" 10.%d.0.0/16", i)
		}
		cfg, err := load.Parse("old", []byte(listen+rule+" }"))
		if err != nil {
			t.Fatal(err)
		}
		if len(cfg.Manager.Allow) != want {
			t.Errorf("of %d networks these are let in: %v", count, cfg.Manager.Allow)
		}
	}
}
