package netpoll_test

import (
	"testing"
	"time"

	"larder/netpoll"
)

func TestAPauseOfTheLoopTakesOneStepOfAGrace(t *testing.T) {
	const steps = 4
	const limit = steps * netpoll.GraceStep
	loop, over := startLoops(t, 1)[0], make(chan int, 1)
	var grace netpoll.Grace
	var task *netpoll.Task
	runs := 0
	task = loop.NewTask(&step{run: func() {
		if grace.Over(limit, task) {
			over <- runs
		} else if runs++; runs == 1 {
			time.Sleep(2 * limit)
		}
	}})
	task.Wake()
	if got := await(t, over); got < steps {
		t.Errorf("the grace was over after %d runs, want at least %d", got, steps)
	}
}

func TestUnreadCountsBytesWhoseEventHasNotCome(t *testing.T) {
	loops, accepted := startLoops(t, 1), make(chan *netpoll.Conn, 1)
	client := dial(t, serve(t, loopback, loops, func(c *netpoll.Conn) { serveEcho(c); accepted <- c }))
	c := await(t, accepted)
	loops[0].Call(func() {
		_, err := client.Write([]byte("hello"))
		for deadline := time.Now().Add(time.Minute); c.Unread() == 0 && time.Now().Before(deadline); {
			time.Sleep(time.Millisecond)
		}
		if got := c.Unread(); got != 5 || err != nil {
			t.Errorf("%d bytes are unread, want 5; error %v", got, err)
		}
	})
}
