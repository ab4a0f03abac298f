package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"time"
)

const (
	minRange, maxRange = 100_000, 10_000_000 // as in scripts/viewer.lua
	spotChecks         = 8
	// fillTurnover is how many times the cache's size is delivered before the rounds, so that it is evicting by then.
	fillTurnover = 6

	// managerTicks last nginx's cache manager an hour; see configs/nginx.conf.tmpl.
	managerTicks = 36_000
	// managerNap is how long that manager sleeps after it starts.
	managerNap = 11 * time.Second
)

func (t *trial) fillByViewing(ctx context.Context) error {
	if t.server.slices {
		if err := t.hurryManager(ctx); err != nil {
			return err
		}
	}
	for delivered := 0; delivered < fillTurnover*t.scenario.diskMiB*mib; {
		load, err := t.runLoad(ctx, time.Second, t.unusedKeys())
		if err != nil {
			return err
		}
		if err := load.check(t.scenario, 0, 0); err != nil {
			return err
		}
		delivered += load.bytes
	}
	return nil
}

// hurryManager gives nginx's cache manager a backlog, and waits until it has noticed.
func (t *trial) hurryManager(ctx context.Context) error {
	c, err := dialChecker(ctx, t.site.Address, nil)
	if err != nil {
		return err
	}
	defer c.close()
	for tick := range managerTicks {
		if _, err := c.fetch(fmt.Sprint("/tick?", tick)); err != nil {
			return err
		}
	}
	select {
	case <-time.After(time.Until(t.started.Add(managerNap))):
	case <-ctx.Done():
	}
	return ctx.Err()
}

// fillWithTitles reads the library twice, since a cache may drop writes that come faster than its disk.
func (t *trial) fillWithTitles(ctx context.Context) error {
	const step = 8 * mib
	for at := 0; at < 2*t.scenario.titles*titleSize; at += step {
		if err := t.checkRange(ctx, 1+at/titleSize%t.scenario.titles, at%titleSize, step); err != nil {
			return err
		}
	}
	return nil
}

// rangeRound gives every server the same viewers in the same round; a faster one gets further through them.
// The origin's bytes include heads and abandoned responses. What nginx has on disk above its limit is to its advantage.
func (t *trial) rangeRound(ctx context.Context, round int) (sample, error) {
	origin := t.rig.origin
	if _, err := origin.requests(ctx); err != nil {
		return sample{}, err
	}
	if _, err := origin.takeSent(); err != nil {
		return sample{}, err
	}
	stop := t.watch()
	m, err := t.measure(ctx, round+1)
	peak, watchErr := stop()
	sent, sentErr := origin.takeSent()
	if err := errors.Join(err, watchErr, sentErr); err != nil {
		return sample{}, err
	}
	if err := errors.Join(m.check(t.scenario, 0, m.originRequests), t.spotCheck(ctx, round)); err != nil {
		return sample{}, err
	}
	got := m.per(float64(m.bytes) / mib)
	got.fetched = float64(sent) / float64(m.bytes)
	got.gauges = []gauge{t.memoryGauge(peak.memoryMiB), minor("MiB on disk", peak.diskMiB), minor("origin bytes per byte", got.fetched)}
	return got, nil
}

// spotCheck favours the popular titles, and reads from the start, which is stored, and from anywhere by turns.
func (t *trial) spotCheck(ctx context.Context, round int) error {
	random := rand.New(rand.NewPCG(uint64(round), 0))
	for i := range spotChecks {
		title := 1 + random.IntN(1+i*t.scenario.titles/spotChecks)
		size := minRange + random.IntN(2*mib)
		if err := t.checkRange(ctx, title, i%2*random.IntN(titleSize-size), size); err != nil {
			return err
		}
	}
	return nil
}

func (t *trial) checkRange(ctx context.Context, title, first, size int) error {
	span := fmt.Sprintf("%d-%d", first, first+size-1)
	c, err := dialChecker(ctx, t.site.Address, []string{"Range: bytes=" + span})
	if err != nil {
		return err
	}
	defer c.close()
	c.status = http.StatusPartialContent
	replies, err := c.fetch(titlePath(title))
	if err != nil {
		return err
	}
	body, stated := replies[0].body, replies[0].header.Get("Content-Range")
	if len(body) != size || stated != fmt.Sprintf("bytes %s/%d", span, titleSize) {
		return fmt.Errorf("bytes %s of title %d: got %d bytes, with Content-Range %q", span, title, len(body), stated)
	}
	same, err := t.rig.origin.holds(title, first, body)
	if err == nil && !same {
		return fmt.Errorf("bytes %s of title %d differ from the origin's", span, title)
	}
	return err
}
