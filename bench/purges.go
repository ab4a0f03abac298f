package main

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"time"
)

const (
	tagLimitMs     = 10
	diskTagLimitMs = 50
	stallLimitMs   = 5
	// groupSize is how many keys share a tag; see configs/origin.conf.tmpl.
	groupSize  = 100
	tagsPurged = 9
)

// bystander is the object that the probe asks for, which no purge covers.
var bystander = scenario{size: 64}

// purgeRound purges a few tags, and then all that is left while a client probes. The purge shares the one core
// with the loop, so the slowest hit is an upper bound of the loop's longest stall. The calm that follows shows the machine's own noise.
func (t *trial) purgeRound(ctx context.Context) (sample, error) {
	tagTimes, removed, err := t.purgeTags(ctx)
	if err != nil {
		return sample{}, err
	}
	if _, err := t.rig.origin.publish(ctx, bystander); err != nil {
		return sample{}, err
	}
	if _, err := fetchOne(ctx, t.site.Address, bystander.path()); err != nil {
		return sample{}, err
	}
	var took float64
	busy, err := t.probeDuring(ctx, func() (err error) {
		took, err = t.purge(ctx, "regex: ^"+regexp.QuoteMeta(t.scenario.path())+"$", t.scenario.keys-removed)
		return err
	})
	if err != nil {
		return sample{}, err
	}
	calm, err := t.probeDuring(ctx, func() error {
		time.Sleep(time.Duration(took * float64(time.Millisecond)))
		return nil
	})
	if err != nil {
		return sample{}, err
	}
	tagLimit := atMost(tagLimitMs)
	if t.scenario.diskMiB > 0 {
		tagLimit = diskTagLimitMs
	}
	return sample{gauges: []gauge{
		minor("median tag purge, ms", quantile(tagTimes, 0.5)),
		limited("slowest tag purge, ms", slices.Max(tagTimes), tagLimit),
		minor("regex purge, ms", took),
		limited("slowest hit while purging, ms", busy, stallLimitMs),
		limited("slowest hit otherwise, ms", calm, 0),
	}}, nil
}

// purgeTags returns the sorted times of the purges, and how many objects they removed.
func (t *trial) purgeTags(ctx context.Context) (times []float64, removed int, err error) {
	keys := t.scenario.keys
	for group := 0; group*groupSize <= keys; group += keys/groupSize/tagsPurged + 1 {
		members := min(keys+1, (group+1)*groupSize) - max(1, group*groupSize)
		took, err := t.purge(ctx, fmt.Sprint("tag: group-", group), members)
		if err != nil {
			return nil, 0, err
		}
		times, removed = append(times, took), removed+members
	}
	slices.Sort(times)
	return times, removed, nil
}

// purge returns the milliseconds until the answer, which must count just so many objects.
func (t *trial) purge(ctx context.Context, selector string, want int) (float64, error) {
	c, err := dialChecker(ctx, t.site.Address, []string{selector})
	if err != nil {
		return 0, err
	}
	defer c.close()
	began := time.Now()
	r, err := c.send(http.MethodDelete, "/larder", nil)
	took := millisecondsSince(began)
	if got := r.header.Get("Purged"); err == nil && got != strconv.Itoa(want) {
		err = fmt.Errorf("%s purged %s objects, and not %d", selector, got, want)
	}
	return took, err
}

// probeDuring asks for one hit after another until work is done, and returns the milliseconds of the slowest.
func (t *trial) probeDuring(ctx context.Context, work func() error) (slowest float64, err error) {
	c, err := dialChecker(ctx, t.site.Address, []string{"Cache-Control: only-if-cached"})
	if err != nil {
		return 0, err
	}
	defer c.close()
	done := make(chan error, 1)
	go func() { done <- work() }()
	for over := false; !over && err == nil; over = len(done) > 0 {
		began := time.Now()
		_, err = c.fetch(bystander.path())
		slowest = max(slowest, millisecondsSince(began))
	}
	return slowest, errors.Join(err, <-done)
}
