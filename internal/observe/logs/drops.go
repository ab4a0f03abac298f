package logs

import (
	"errors"
	"sync"
	"sync/atomic"
	"time"
)

// reportEvery is the least time between two warnings about one log's dropped lines.
const reportEvery = 10 * time.Second

var errBehind = errors.New("its destination does not keep up")

// drops counts the lines that a log has lost, and warns of them.
type drops struct {
	warn  func(lines int64, cause error)
	total atomic.Int64
	due   atomic.Bool // a report is on its way

	mu       sync.Mutex
	reported int64
}

func (d *drops) add(lines int, cause error) {
	d.total.Add(int64(lines))
	if !d.due.Load() && d.due.CompareAndSwap(false, true) {
		go d.keepReporting(cause)
	}
}

// keepReporting ends when the drops do. It has a goroutine, since the main log's are counted under that log's lock.
func (d *drops) keepReporting(cause error) {
	for d.report(cause) {
		time.Sleep(reportEvery)
	}
	d.due.Store(false)
}

// report reports whether there was anything to say.
func (d *drops) report(cause error) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	lines := d.total.Load() - d.reported
	if d.reported += lines; lines > 0 {
		d.warn(lines, cause)
	}
	return lines > 0
}
