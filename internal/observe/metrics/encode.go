package metrics

import (
	"cmp"
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/klauspost/compress/gzhttp"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	dto "github.com/prometheus/client_model/go"
	"github.com/prometheus/common/expfmt"
)

// Handler serves the samples of the sources, the Go runtime and the process.
//
// The sources' samples do not go through a registry, which would check, sort and hold them all at once at many
// times the size of the answer. They are put into the library's form one family at a time.
func Handler(sources ...Source) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return gzhttp.GzipHandler(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		standard, err := registry.Gather()
		if err != nil {
			http.Error(w, "the metrics of the process cannot be read: "+err.Error(), http.StatusInternalServerError)
			return
		}
		s := Scrape{map[Family][]sample{}}
		for _, source := range sources {
			source(s)
		}
		format := expfmt.NegotiateAccept(r.Header, expfmt.DefaultAcceptedFormats()...)
		w.Header().Set("Content-Type", string(format))
		// Only a write can fail, and then nobody is left to be told.
		encoder := expfmt.NewEncoder(w, format)
		for _, f := range standard {
			_ = encoder.Encode(f)
		}
		for _, f := range slices.SortedFunc(maps.Keys(s.samples), func(a, b Family) int { return cmp.Compare(a.name, b.name) }) {
			_ = encoder.Encode(f.message(s.samples[f]))
		}
	}))
}

// message points into the family and the samples.
func (f *family) message(samples []sample) *dto.MetricFamily {
	m := &dto.MetricFamily{Name: &f.name, Help: &f.help, Type: &f.kind, Metric: make([]*dto.Metric, len(samples))}
	pairs := map[[2]string]*dto.LabelPair{}
	for i := range samples {
		s := &samples[i]
		m.Metric[i] = &dto.Metric{Label: f.labelPairs(s.labels, pairs)}
		switch f.kind {
		case dto.MetricType_COUNTER:
			m.Metric[i].Counter = &dto.Counter{Value: &s.value}
		case dto.MetricType_GAUGE:
			m.Metric[i].Gauge = &dto.Gauge{Value: &s.value}
		default:
			m.Metric[i].Histogram = f.histogram(s)
		}
	}
	return m
}

// labelPairs takes what it can from known. It mends values that have come from the environment, or from a file in
// another encoding.
func (f *family) labelPairs(values []string, known map[[2]string]*dto.LabelPair) []*dto.LabelPair {
	pairs := make([]*dto.LabelPair, len(values))
	for i, value := range values {
		key := [2]string{f.labels[i], value}
		if pairs[i] = known[key]; pairs[i] == nil {
			pairs[i] = &dto.LabelPair{Name: &f.labels[i], Value: new(strings.ToValidUTF8(value, "\uFFFD"))}
			known[key] = pairs[i]
		}
	}
	slices.SortFunc(pairs, func(a, b *dto.LabelPair) int { return cmp.Compare(a.GetName(), b.GetName()) })
	return pairs
}

func (f *family) histogram(s *sample) *dto.Histogram {
	totals, buckets := make([]uint64, len(s.counts)), make([]dto.Bucket, len(f.bounds))
	h := &dto.Histogram{SampleSum: &s.value, SampleCount: &totals[len(totals)-1], Bucket: make([]*dto.Bucket, len(buckets))}
	var total uint64
	for i, n := range s.counts {
		total += uint64(n)
		totals[i] = total
	}
	for i := range buckets {
		buckets[i].UpperBound, buckets[i].CumulativeCount = &f.bounds[i], &totals[i]
		h.Bucket[i] = &buckets[i]
	}
	return h
}
