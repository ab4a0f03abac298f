package e2e

import (
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"regexp"
	"sync"
	"testing/iotest"
	"time"
)

const (
	soakValueCount = 64
	// So many of them, the last, belong to a rule that keeps being replaced.
	soakReplacedValues = 8
	soakValueHost      = "Host: values.test"
	soakValueType      = "application/x-change-%d"
)

var soakValuePath = regexp.MustCompile("^/kv/")

// A soakChange is what a request does to a value if it takes effect.
type soakChange int8

const (
	soakDeletion soakChange = iota
	soakWrite
	soakNothing // it is bound to be refused, or is broken off
)

// A soakValue is a key with one writer at a time, and any number of readers. A reader may see
// the last change that was acknowledged before it began, or any later one.
type soakValue struct {
	number int
	path   string

	writer sync.Mutex
	etag   string // the value's, if that is known; writer guards it

	mu      sync.Mutex
	changes []soakChange
	settled int               // the last that was acknowledged
	damaged int               // the last whose bytes on the disk have been damaged
	refused map[int]time.Time // when each change was answered that the disk had no room for
}

func newSoakValues() []*soakValue {
	values := make([]*soakValue, soakValueCount)
	for i := range values {
		values[i] = &soakValue{number: i, path: fmt.Sprint("/kv/", i), changes: []soakChange{soakDeletion}, damaged: -1, refused: map[int]time.Time{}}
		if i >= soakValueCount-soakReplacedValues {
			values[i].path = fmt.Sprint("/kv/replaced/", i)
		}
	}
	return values
}

func (v *soakValue) content(change int) soakContent {
	seed := uint64(change*soakValueCount + v.number)
	return soakContent{pattern: pattern{seed, 1 + soakSize(rand.New(rand.NewPCG(seed, 0)))%(400*kib)}}
}

func (v *soakValue) issue(c soakChange) (number int) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if c != soakNothing {
		v.etag = ""
	}
	v.changes = append(v.changes, c)
	return len(v.changes) - 1
}

func (v *soakValue) settle(number int) {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.settled = number
}

func (v *soakValue) refuse(number int) {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.refused[number] = time.Now()
}

// refusedBefore reports whether a request that began then can no longer see the change.
func (v *soakValue) refusedBefore(number int, began time.Time) bool {
	v.mu.Lock()
	defer v.mu.Unlock()
	at, refused := v.refused[number]
	return refused && at.Before(began)
}

// damage is called by the writer.
func (v *soakValue) damage(number int) {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.damaged, v.etag = number, ""
}

// damagedSince reports whether that change or a later one may be unreadable or gone.
func (v *soakValue) damagedSince(number int) bool {
	v.mu.Lock()
	defer v.mu.Unlock()
	return v.damaged >= number
}

// history returns the changes so far, which are never altered, and the last to be acknowledged.
func (v *soakValue) history() (changes []soakChange, settled int) {
	v.mu.Lock()
	defer v.mu.Unlock()
	return v.changes, v.settled
}

func (v *soakValue) write(random *rand.Rand, number int, fields ...string) soakRequest {
	content := v.content(number)
	return soakRequest{
		method: oneOf(random, http.MethodPut, http.MethodPost), target: v.path,
		fields: append(fields, soakValueHost, "Content-Type: "+fmt.Sprintf(soakValueType, number)),
		upload: func() io.Reader { return content.reader() }, length: oneOf(random, content.size, -1),
	}
}

func (v *soakValue) deletion(random *rand.Rand) soakRequest {
	return oneOf(random,
		soakRequest{method: http.MethodDelete, target: v.path, fields: []string{soakValueHost}},
		soakRequest{method: "PURGE", target: v.path, fields: []string{soakValueHost}},
		soakRequest{method: http.MethodDelete, target: "/larder", fields: []string{soakValueHost, "mode: nosql", "path: " + v.path}})
}

// nextChange returns a request, and the name of the outcome that it should have.
func (v *soakValue) nextChange(random *rand.Rand) (r soakRequest, number int, outcome string) {
	switch n, etag := random.IntN(12), v.etag; {
	case n < 2:
		return v.deletion(random), v.issue(soakDeletion), "deleted"
	case n == 2:
		number = v.issue(soakNothing)
		return v.write(random, number, `If-Match: "another"`), number, "412"
	case n == 3:
		number = v.issue(soakNothing)
		r = v.write(random, number)
		content := v.content(number)
		r.upload = func() io.Reader {
			return io.MultiReader(io.LimitReader(content.reader(), content.size/2), iotest.ErrReader(errHungUp))
		}
		return r, number, "broken off"
	case n < 6 && etag != "":
		number = v.issue(soakWrite)
		return v.write(random, number, "If-Match: "+etag), number, "written"
	}
	number = v.issue(soakWrite)
	return v.write(random, number), number, "written"
}

func (s *soak) changeValue(random *rand.Rand, v *soakValue) {
	v.writer.Lock()
	defer v.writer.Unlock()
	request, number, outcome := v.nextChange(random)
	_, settled := v.history()
	x := s.send(oneOf(random, s.clients...), request)
	switch {
	case outcome == "broken off" && x.status == 0, outcome == "412" && x.status == http.StatusPreconditionFailed:
	case outcome == "412" && x.status == 0: // The refusal may close the connection under the upload.
		return
	case outcome != "deleted" && s.refusedForRoom(x):
		v.refuse(number)
		outcome = "no room"
	case outcome == "written" && x.status == 0 && s.full.since(x.began): // So may that refusal.
		return
	case outcome == "412" && x.status == http.StatusServiceUnavailable && v.damagedSince(settled):
		outcome = "damaged"
	case x.failed():
		s.excuse(x, outcome)
		return
	case outcome == "written" && x.status == http.StatusOK:
		v.settle(number)
		v.etag = x.header.Get("ETag")
	case outcome == "deleted" && (x.status == http.StatusOK || x.method == "PURGE" && x.status == http.StatusNotFound):
		v.settle(number)
	default:
		s.fail("want the outcome %q: %v", outcome, x)
	}
	s.count("value", outcome)
}

// replaceValueRule drops the values of one rule, and must leave alone those that are written after it.
func (s *soak) replaceValueRule(random *rand.Rand) {
	deletions := map[*soakValue]int{}
	for _, v := range s.values[soakValueCount-soakReplacedValues:] {
		v.writer.Lock()
		defer v.writer.Unlock()
		deletions[v] = v.issue(soakDeletion)
	}
	switch x := s.send(oneOf(random, s.clients...), soakRulePut("replaced", `{"path": "/kv/replaced/*", "key": "host.uri", "disk": "on"}`)); {
	case s.refusedForRoom(x):
		for v, number := range deletions {
			v.refuse(number)
		}
	case x.failed():
		s.excuse(x, "the values' rule")
	case x.status == http.StatusOK:
		for v, number := range deletions {
			v.settle(number)
		}
		s.count("value", "rule replaced")
	default:
		s.fail("an unexpected status: %v", x)
	}
}

// checkValues is for a time without load. It reads every value whole.
func (s *soak) checkValues() {
	for _, v := range s.values {
		_, settled := v.history()
		s.judgeValue(v, s.send(s.operator, v.read()), settled, nil)
	}
	s.pass(0)
}

func (v *soakValue) read() soakRequest {
	return soakRequest{method: http.MethodGet, target: v.path, fields: []string{soakValueHost}}
}

func (s *soak) readValue(random *rand.Rand, v *soakValue, stall time.Duration) {
	_, settled := v.history()
	size := v.content(settled).size
	request := v.read()
	request.stall = stall
	var ranges []soakRange
	if random.IntN(4) == 0 {
		// The first is within any value.
		ranges = append([]soakRange{{-1, 1}}, newSoakRanges(random, size)...)
		request.fields = append(request.fields, "Range: "+soakRangeField(ranges))
	}
	request.misbehave(random, size)
	s.judgeValue(v, s.send(oneOf(random, s.clients...), request), settled, ranges)
}

func (s *soak) judgeValue(v *soakValue, x *soakExchange, settled int, ranges []soakRange) {
	if x.status != 0 && x.status < http.StatusInternalServerError {
		outcome, err := v.check(x, settled, ranges)
		if err != nil {
			s.fail("%v, with change %d acknowledged: %v", err, settled, x)
		}
		s.count("value", outcome)
	}
	if x.failed() && v.damagedSince(settled) {
		s.count("value", "damaged")
	} else if x.failed() {
		s.excuse(x, "a value")
	}
}

func (v *soakValue) check(x *soakExchange, settled int, ranges []soakRange) (outcome string, err error) {
	changes, _ := v.history()
	may := func(number int, c soakChange) bool { return changes[number] == c && !v.refusedBefore(number, x.began) }
	if x.status == http.StatusNotFound {
		for number := settled; number < len(changes); number++ {
			if may(number, soakDeletion) || v.damagedSince(number) {
				return "absent", nil
			}
		}
		return "", errors.New("the value is lost")
	}
	// Several ranges hide the type that names the change, so each that could be seen is tried.
	err = errors.New("a value that was replaced, deleted or refused")
	for number := settled; number < len(changes) && err != nil; number++ {
		if may(number, soakWrite) && (ranges != nil || x.header.Get("Content-Type") == fmt.Sprintf(soakValueType, number)) {
			_, err = x.checkContent(v.content(number), ranges)
		}
	}
	return "found", err
}
