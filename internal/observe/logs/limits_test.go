package logs

import (
	"testing"
	"testing/synctest"
	"time"
)

func TestAnExitWaitsOnlySoLongForALog(t *testing.T) {
	for pace, want := range map[time.Duration]time.Duration{stallTime * 3 / 7: closeTime, time.Hour: stallTime} {
		synctest.Test(t, func(t *testing.T) {
			k := &sink{destination: new(destination)}
			go func() {
				for {
					select {
					case <-time.After(pace):
						k.writes.Add(1)
					case <-t.Context().Done():
						return
					}
				}
			}()
			began := time.Now()
			if done, took := k.awaitWriter(), time.Since(began); done || took != want {
				t.Errorf("with a write every %s: %v after %s, want to give up after %s", pace, done, took, want)
			}
		})
	}
}
