// Package metrics serves in Prometheus's formats what is counted elsewhere, reading it at each scrape.
//
// A family is declared once, as a package variable, and a [Source] gives it its samples:
//
//	var peers = metrics.Gauge("peers", "Nodes of the cluster.", "state")
//
//	func collect(s metrics.Scrape) { s.Put(peers, up, "up") }
package metrics

import (
	"net/http"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
)

// A Family is a metric's name, meaning and labels.
type Family struct {
	desc *prometheus.Desc
	kind prometheus.ValueType
}

func family(kind prometheus.ValueType, name, help string, labels []string) Family {
	return Family{prometheus.NewDesc("larder_"+name, help, labels, nil), kind}
}

// Counter declares a family whose values only grow. Like the others, it puts larder_ before the name.
func Counter(name, help string, labels ...string) Family {
	return family(prometheus.CounterValue, name, help, labels)
}

// Gauge declares a family whose values go up and down.
func Gauge(name, help string, labels ...string) Family {
	return family(prometheus.GaugeValue, name, help, labels)
}

// Histogram declares a family for PutDurations.
func Histogram(name, help string, labels ...string) Family {
	return family(prometheus.UntypedValue, name, help, labels)
}

// A Scrape takes samples. Their labels come from the configuration or from a fixed set, never from a request.
type Scrape struct{ out chan<- prometheus.Metric }

// Put adds a sample.
func (s Scrape) Put(f Family, value int64, labels ...string) {
	s.PutFraction(f, float64(value), labels...)
}

// PutFraction adds a sample that need not be whole.
func (s Scrape) PutFraction(f Family, value float64, labels ...string) {
	metric, err := prometheus.NewConstMetric(f.desc, f.kind, value, validUTF8(labels)...)
	s.send(f, metric, err)
}

// PutBool adds a 1 or a 0.
func (s Scrape) PutBool(f Family, value bool, labels ...string) {
	if value {
		s.Put(f, 1, labels...)
	} else {
		s.Put(f, 0, labels...)
	}
}

// PutDurations adds a histogram. Each duration is in one of counts, which has one more than bounds, for the longest.
func (s Scrape) PutDurations(f Family, bounds []time.Duration, counts []int64, seconds float64, labels ...string) {
	var total uint64
	buckets := make(map[float64]uint64, len(bounds))
	for i, n := range counts {
		if total += uint64(n); i < len(bounds) {
			buckets[bounds[i].Seconds()] = total
		}
	}
	metric, err := prometheus.NewConstHistogram(f.desc, total, seconds, buckets, validUTF8(labels)...)
	s.send(f, metric, err)
}

func (s Scrape) send(f Family, metric prometheus.Metric, err error) {
	if err != nil {
		metric = prometheus.NewInvalidMetric(f.desc, err)
	}
	s.out <- metric
}

// validUTF8 mends names that have come from the environment, or from a file in another encoding.
func validUTF8(labels []string) []string {
	valid := make([]string, len(labels))
	for i, label := range labels {
		valid[i] = strings.ToValidUTF8(label, "\uFFFD")
	}
	return valid
}

// A Source puts its samples into a scrape. Scrapes may overlap.
type Source func(Scrape)

// Describe implements prometheus.Collector. Which families have samples depends on the configuration.
func (Source) Describe(chan<- *prometheus.Desc) {}

// Collect implements prometheus.Collector.
func (source Source) Collect(out chan<- prometheus.Metric) { source(Scrape{out}) }

// Handler serves the samples of the sources, the Go runtime and the process.
func Handler(sources ...Source) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	for _, source := range sources {
		registry.MustRegister(source)
	}
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{})
}
