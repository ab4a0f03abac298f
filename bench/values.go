package main

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strconv"
	"sync"
	"time"
)

// keysPerWriter keeps writers apart, so that no server can merge the writes of a batch.
const keysPerWriter = 16

// valueBody is what scripts/load.lua posts.
func valueBody(size int) []byte { return bytes.Repeat([]byte("v"), size) }

// A store is a connection to either kind of key-value server.
type store interface {
	set(key string, value []byte) error
	holds(key string, value []byte) error
}

type httpStore struct{ *checker }

func (c httpStore) set(key string, value []byte) error {
	_, err := c.send(http.MethodPost, key, value)
	return err
}

func (c httpStore) holds(key string, value []byte) error {
	r, err := c.send(http.MethodGet, key, nil)
	if err != nil {
		return err
	}
	return compareValue(key, r.body, value)
}

type redisStore struct{ *checker }

// command sends an array of bulk strings, and checks the first line of the answer.
func (c redisStore) command(want string, words ...string) error {
	request := fmt.Appendf(nil, "*%d\r\n", len(words))
	for _, word := range words {
		request = fmt.Appendf(request, "$%d\r\n%s\r\n", len(word), word)
	}
	if err := c.write(request); err != nil {
		return err
	}
	line, err := c.reader.ReadSlice('\n')
	if err == nil && string(line) != want+"\r\n" {
		err = fmt.Errorf("%s %s: the answer is %q", words[0], words[1], line)
	}
	return err
}

func (c redisStore) set(key string, value []byte) error {
	return c.command("+OK", "SET", key, string(value))
}

func (c redisStore) holds(key string, value []byte) error {
	if err := c.command("$"+strconv.Itoa(len(value)), "GET", key); err != nil {
		return err
	}
	got := make([]byte, len(value)+len("\r\n"))
	if _, err := io.ReadFull(c.reader, got); err != nil {
		return err
	}
	return compareValue(key, got[:len(value)], value)
}

func compareValue(key string, got, want []byte) error {
	if !bytes.Equal(got, want) {
		return fmt.Errorf("%s does not hold the last value written", key)
	}
	return nil
}

// plantValue stores what the load reads, or something else for it to replace.
func (t *trial) plantValue(ctx context.Context) error {
	c, err := dialChecker(ctx, t.site.Address, nil)
	if err != nil {
		return err
	}
	defer c.close()
	value := t.body
	if t.scenario.traffic == valueWrites {
		value = []byte("to be replaced")
	}
	return httpStore{c}.set(t.scenario.path(), value)
}

func (t *trial) valueRound(ctx context.Context) (sample, error) {
	if err := t.plantValue(ctx); err != nil {
		return sample{}, err
	}
	return t.requestRound(ctx)
}

// durableRound is driven by the runner, so that both protocols meet the same client.
func (t *trial) durableRound(ctx context.Context) (sample, error) {
	return t.driveClients(ctx, t.writeUntil)
}

// driveClients runs a client for each connection until the round's end. Each returns the milliseconds that its requests took.
func (t *trial) driveClients(ctx context.Context, client func(context.Context, int, time.Time) ([]float64, error)) (sample, error) {
	before, err := readCPU(procFS, t.pid)
	if err != nil {
		return sample{}, err
	}
	waits, errs := make([][]float64, t.scenario.connections), make([]error, t.scenario.connections)
	length := t.scenario.roundLength(t.rig.duration)
	var clients sync.WaitGroup
	began := time.Now()
	for i := range waits {
		clients.Go(func() { waits[i], errs[i] = client(ctx, i, began.Add(length)) })
	}
	clients.Wait()
	elapsed := time.Since(began)
	after, err := readCPU(procFS, t.pid)
	if err := cmp.Or(cmp.Or(errs...), err); err != nil {
		return sample{}, err
	}
	all := slices.Sorted(slices.Values(slices.Concat(waits...)))
	requests := float64(len(all))
	return sample{
		cost: after.since(before).Seconds() * 1e6 / requests, rate: requests / elapsed.Seconds(),
		p50: quantile(all, 0.5), p99: quantile(all, 0.99),
	}, nil
}

// writeUntil returns the milliseconds that each write took, once it has read the last one back.
func (t *trial) writeUntil(ctx context.Context, writer int, end time.Time) (waits []float64, err error) {
	c, err := dialChecker(ctx, t.site.Address, nil)
	if err != nil {
		return nil, err
	}
	defer c.close()
	var s store = httpStore{c}
	if t.server.redis {
		s = redisStore{c}
	}
	for value := slices.Clone(t.body); ; {
		key, began := fmt.Sprintf("/%d/%d", writer, len(waits)%keysPerWriter), time.Now()
		copy(value, strconv.FormatInt(began.UnixNano(), 10))
		if err := s.set(key, value); err != nil {
			return nil, err
		}
		if waits = append(waits, millisecondsSince(began)); time.Now().After(end) {
			return waits, s.holds(key, value)
		}
	}
}

func millisecondsSince(t time.Time) float64 { return time.Since(t).Seconds() * 1e3 }
