// Package metrics serves in Prometheus's formats what is counted elsewhere, reading it at each scrape.
//
// A family is declared once, as a package variable, and a [Source] gives it its samples:
//
//	var peers = metrics.Gauge("peers", "Nodes of the cluster.", "state")
//
//	func collect(s metrics.Scrape) { s.Put(peers, up, "up") }
package metrics

import (
	"time"

	dto "github.com/prometheus/client_model/go"
)

// A Family is a metric's name, meaning and labels.
type Family struct{ *family }

type family struct {
	name, help string
	kind       dto.MetricType
	labels     []string
	bounds     []float64 // of a histogram's buckets, in seconds
}

func declare(kind dto.MetricType, name, help string, labels []string) Family {
	return Family{&family{name: "larder_" + name, help: help, kind: kind, labels: labels}}
}

// Counter declares a family whose values only grow. Like the others, it puts larder_ before the name.
func Counter(name, help string, labels ...string) Family {
	return declare(dto.MetricType_COUNTER, name, help, labels)
}

// Gauge declares a family whose values go up and down.
func Gauge(name, help string, labels ...string) Family {
	return declare(dto.MetricType_GAUGE, name, help, labels)
}

// Histogram declares a family for PutDurations, with the upper bounds of its buckets.
func Histogram(name, help string, bounds []time.Duration, labels ...string) Family {
	f := declare(dto.MetricType_HISTOGRAM, name, help, labels)
	for _, bound := range bounds {
		f.bounds = append(f.bounds, bound.Seconds())
	}
	return f
}

// A Source puts its samples into a scrape, each once. Scrapes may overlap.
type Source func(Scrape)

// A Scrape takes samples. Their labels come from the configuration or from a fixed set, never from a request.
// It keeps the slices that it is given.
type Scrape struct{ samples map[Family][]sample }

type sample struct {
	labels []string
	value  float64 // for a histogram, the sum
	counts []int64
}

// Put adds a sample.
func (s Scrape) Put(f Family, value int64, labels ...string) {
	s.PutFraction(f, float64(value), labels...)
}

// PutFraction adds a sample that need not be whole.
func (s Scrape) PutFraction(f Family, value float64, labels ...string) {
	s.samples[f] = append(s.samples[f], sample{labels: labels, value: value})
}

// PutBool adds a 1 or a 0.
func (s Scrape) PutBool(f Family, value bool, labels ...string) {
	if value {
		s.Put(f, 1, labels...)
	} else {
		s.Put(f, 0, labels...)
	}
}

// PutDurations adds a histogram. Each duration is in one of counts, which has one more than the bounds, for the longest.
func (s Scrape) PutDurations(f Family, counts []int64, seconds float64, labels ...string) {
	s.samples[f] = append(s.samples[f], sample{labels, seconds, counts})
}
