package main

import (
	"encoding/xml"
	"math"
	"testing"
)

func TestChartShowsWinsAndLossesToOneScale(t *testing.T) {
	pair := servers[:2]
	svg := drawChart(barsOf([]result{
		measured(scenario{name: "loss"}, pair, []float64{30}, []float64{10}),
		measured(scenario{name: "alone", baseline: &smallHit}, pair, []float64{1}, []float64{1}),
		measured(scenario{name: "<win>"}, pair, []float64{10}, []float64{30}),
	}))
	var chart struct {
		Bars []struct {
			X     float64 `xml:"x,attr"`
			Width float64 `xml:"width,attr"`
			Fill  string  `xml:"fill,attr"`
		} `xml:"rect"`
	}
	if err := xml.Unmarshal([]byte(svg), &chart); err != nil || len(chart.Bars) != 2 {
		t.Fatalf("want two bars (%v):\n%s", err, svg)
	}
	win, loss := chart.Bars[0], chart.Bars[1]
	if win.Fill != winColour || loss.Fill != lossColour || win.Width != loss.Width || math.Abs(loss.X+loss.Width-win.X) > 0.2 {
		t.Errorf("three times and a third are not mirror images: %+v, %+v", win, loss)
	}
}
