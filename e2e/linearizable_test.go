package e2e

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/anishathalye/porcupine"
)

// An access is a request and its outcome. Values go by their stamps, and 0 is none.
type access struct {
	read        bool
	conditional bool // it happens only if the value is expected
	expected    int
	value       int // read, or written
	refused     bool
}

var register = porcupine.Model{
	Init: func() any { return 0 },
	Step: func(state, input, _ any) (bool, any) {
		switch a := input.(access); {
		case a.read:
			return a.value == state, state
		case a.conditional && a.expected != state:
			return a.refused, state
		default:
			return !a.refused, a.value
		}
	},
}

// A contender works on one key, and remembers the last value that it saw there.
type contender struct {
	p      *larder
	target string
	sizes  []int64
	seen   int
	tag    string
}

func (c *contender) read() (a access, err error) {
	r, err := c.p.try(http.MethodGet, c.target, "")
	if err != nil {
		return a, err
	}
	c.seen, err = stampOf(r, c.sizes)
	c.tag = r.Header.Get("ETag")
	return access{read: true, value: c.seen}, err
}

func (c *contender) change(value int, conditional bool) (access, error) {
	a := access{conditional: conditional, expected: c.seen, value: value}
	method, body, fields := http.MethodDelete, "", []string(nil)
	if value != 0 {
		method, body = http.MethodPut, stamped(value, c.sizes)
	}
	if conditional && c.seen == 0 {
		fields = []string{"If-None-Match: *"}
	} else if conditional {
		fields = []string{"If-Match: " + c.tag}
	}
	r, err := c.p.try(method, c.target, body, fields...)
	if err != nil {
		return a, err
	}
	if a.refused = r.StatusCode == http.StatusPreconditionFailed; !a.refused {
		c.seen, c.tag = value, r.wantStatus(http.StatusOK).Header.Get("ETag")
	}
	return a, nil
}

// contend returns the history of several clients at one key. A shared counter is its clock, and its source of stamps.
func (p *larder) contend(target string, sizes []int64) []porcupine.Operation {
	const clients, turns = 6, 100
	var clock atomic.Int64
	var all sync.WaitGroup
	histories := make([][]porcupine.Operation, clients)
	for id := range clients {
		all.Go(func() {
			c, random := contender{p: p, target: target, sizes: sizes}, rand.New(rand.NewPCG(1, uint64(id)))
			for range turns {
				var a access
				var err error
				call := clock.Add(1)
				switch choice := random.IntN(10); {
				case choice < 5:
					a, err = c.read()
				case choice < 9:
					a, err = c.change(int(call), choice > 5)
				default:
					a, err = c.change(0, random.IntN(2) == 0)
				}
				if err != nil {
					p.t.Error(err)
					return
				}
				histories[id] = append(histories[id], porcupine.Operation{ClientId: id, Input: a, Call: call, Return: clock.Add(1)})
			}
		})
	}
	all.Wait()
	return slices.Concat(histories...)
}

func TestConcurrentHistoriesAreLinearizable(t *testing.T) {
	t.Parallel()
	for name, rule := range map[string]string{
		"memory": "", "durable": writeThrough, "written behind": "disk = 'sync'", "disk alone": writeThrough + "\nmemory = false",
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := memoryValues(t)
			if rule != "" {
				s = durableValues(t)
				s.rule, s.disk = rule, 16*mib
			}
			p := s.start()
			for i, sizes := range [][]int64{{20}, {2*valuePart + 1}, {20, valuePart, 4 * valuePart}} {
				history := p.contend(fmt.Sprint("/", i), sizes)
				if result := porcupine.CheckOperationsTimeout(register, history, patience); result != porcupine.Ok {
					t.Errorf("with sizes %v, the history is %s: %+v", sizes, result, history)
				}
				for _, refused := range []bool{false, true} {
					if !slices.ContainsFunc(history, func(o porcupine.Operation) bool {
						return o.Input.(access).conditional && o.Input.(access).refused == refused
					}) {
						t.Errorf("with sizes %v, no conditional write has refused = %t", sizes, refused)
					}
				}
			}
		})
	}
}
