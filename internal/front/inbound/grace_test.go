package inbound

import (
	"log/slog"
	"testing"
	"time"

	"larder/netpoll"
)

type runner func()

func (r runner) Run() { r() }
func (runner) Abort() {}

func TestAPauseOfTheLoopTakesOneStepOfAGrace(t *testing.T) {
	const steps = 4
	const limit = steps * GraceStep
	loop, err := netpoll.NewLoop(slog.New(slog.DiscardHandler))
	if err != nil {
		t.Fatal(err)
	}
	var grace Grace
	var task *netpoll.Task
	runs := 0
	task = loop.NewTask(runner(func() {
		if grace.Over(limit, task) {
			loop.Stop()
		} else if runs++; runs == 1 {
			time.Sleep(2 * limit)
		}
	}))
	task.Wake()
	if err := loop.Run(); err != nil || runs < steps {
		t.Errorf("the grace was over after %d runs, want at least %d; error %v", runs, steps, err)
	}
}
