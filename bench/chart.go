package main

import (
	"cmp"
	"fmt"
	"html"
	"math"
	"slices"
	"strings"
)

// The chart has no background and no style sheet, since a page's theme need not be the browser's.
// Each colour has a contrast of at least 4 against both white and near-black.
const (
	inkColour  = "#757c85"
	winColour  = "#2b7fd4"
	lossColour = "#cf5a1b"

	chartWidth  = 640
	chartTop    = 52
	chartBottom = 28
	rowHeight   = 20
	plotLeft    = 150
	plotRight   = 530
)

// A bar is the cheapest peer's CPU over Larder's in one scenario.
type bar struct {
	scenario, peer string
	ratio          spread
}

// barsOf takes the first build of Larder, best ratio first.
func barsOf(results []result) (bars []bar) {
	for _, res := range results {
		if ours := res.withRole(subject); len(ours) > 0 && len(res.withRole(peer)) > 0 && !res.scenario.latencyOnly {
			best := res.cheapestPeer(ours[0])
			bars = append(bars, bar{res.scenario.name, best.server.title, best.over(ours[0], cost)})
		}
	}
	slices.SortStableFunc(bars, func(a, b bar) int { return cmp.Compare(b.ratio.median, a.ratio.median) })
	return bars
}

// An axis is logarithmic, so that half the cost and twice the cost are bars of one length. Its ends are powers of two.
type axis struct{ least, most float64 }

func (a axis) x(ratio float64) float64 {
	return plotLeft + (plotRight-plotLeft)*math.Log(ratio/a.least)/math.Log(a.most/a.least)
}

// drawChart takes at least one bar, in the order of barsOf.
func drawChart(bars []bar) string {
	scale := axis{0.5, 2}
	for _, b := range bars {
		scale.least = min(scale.least, math.Exp2(math.Floor(math.Log2(b.ratio.lower))))
		scale.most = max(scale.most, math.Exp2(math.Ceil(math.Log2(b.ratio.upper))))
	}
	bottom := chartTop + rowHeight*len(bars)
	var svg canvas
	svg.add(`<svg xmlns="http://www.w3.org/2000/svg" role="img" width="%[1]d" height="%[2]d" viewBox="0 0 %[1]d %[2]d" `+
		`font-family="system-ui, sans-serif" font-size="13" fill="%[3]s">`, chartWidth, bottom+chartBottom, inkColour)
	const title = "The cheapest peer's CPU time over Larder's: median and quartiles"
	svg.add(`<title>%[1]s</title><text x="8" y="18" font-size="15" font-weight="600">%[1]s</text>`, title)
	svg.text(scale.x(1)-8, chartTop-10, "end", lossColour, "Larder costs more")
	svg.text(scale.x(1)+8, chartTop-10, "start", winColour, "Larder costs less")
	svg.text(chartWidth-8, chartTop-10, "end", inkColour, "peer")
	for tick := scale.least; tick <= scale.most; tick *= 2 {
		svg.add(`<path d="M%.1f %dV%d" stroke="%s" opacity="0.25"/>`, scale.x(tick), chartTop, bottom, inkColour)
		svg.text(scale.x(tick), bottom+18, "middle", inkColour, fmt.Sprintf("%g×", tick))
	}
	for i, b := range bars {
		svg.bar(b, scale, chartTop+rowHeight*i)
	}
	svg.add(`<path d="M%.1f %dV%d" stroke="%s"/></svg>`, scale.x(1), chartTop, bottom, inkColour)
	return svg.String()
}

type canvas struct{ strings.Builder }

func (c *canvas) add(format string, args ...any) { fmt.Fprintf(c, format+"\n", args...) }

func (c *canvas) text(x float64, y int, anchor, colour, text string) {
	c.add(`<text x="%.1f" y="%d" text-anchor="%s" fill="%s">%s</text>`, x, y, anchor, colour, html.EscapeString(text))
}

func (c *canvas) bar(b bar, scale axis, top int) {
	level, end, baseline := scale.x(1), scale.x(b.ratio.median), top+14
	lower, upper := scale.x(b.ratio.lower), scale.x(b.ratio.upper)
	colour, anchor, label := winColour, "start", upper+5
	if b.ratio.median < 1 {
		colour, anchor, label = lossColour, "end", lower-5
	}
	c.text(8, baseline, "start", inkColour, b.scenario)
	c.add(`<rect x="%.1f" y="%d" width="%.1f" height="12" fill="%s"/>`, min(level, end), top+4, math.Abs(end-level), colour)
	c.add(`<path d="M%.1f %dv8m0 -4H%.1fm0 -4v8" fill="none" stroke="%s" stroke-width="1.5"/>`, lower, top+6, upper, inkColour)
	c.text(label, baseline, anchor, colour, threeDigits(b.ratio.median)+"×")
	c.text(chartWidth-8, baseline, "end", inkColour, b.peer)
}
