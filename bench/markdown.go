package main

import (
	"fmt"
	"slices"
	"strconv"
)

// These are targets; 0 for none.
type (
	atLeast float64
	atMost  float64
)

func (t atLeast) cells(value float64, text string) []string {
	return judge(text, "≥", float64(t), value >= float64(t))
}

func (t atMost) cells(value float64, text string) []string {
	return judge(text, "≤", float64(t), value <= float64(t))
}

// judge returns the cells of a figure and its target. A figure that misses is bold.
func judge(text, sign string, target float64, met bool) []string {
	if target == 0 {
		return []string{text, ""}
	}
	if !met {
		text = "**" + text + "**"
	}
	return []string{text, sign + strconv.FormatFloat(target, 'g', 4, 64)}
}

// threeDigits shows zero as a dash: it is wrk's answer when it has no percentile.
func threeDigits(value float64) string {
	switch {
	case value == 0:
		return "-"
	case value < 0.1:
		return fmt.Sprintf("%.3f", value)
	case value < 10:
		return fmt.Sprintf("%.2f", value)
	case value < 100:
		return fmt.Sprintf("%.1f", value)
	default:
		return fmt.Sprintf("%.0f", value)
	}
}

// markdownTable pads its columns, so that it also reads well in a terminal. Without rows it is empty.
func markdownTable(header []string, rows [][]string) string {
	if len(rows) == 0 {
		return ""
	}
	rows = append([][]string{header, slices.Repeat([]string{"---"}, len(header))}, rows...)
	widths := make([]int, len(header))
	for _, row := range rows {
		for i, cell := range row {
			widths[i] = max(widths[i], len([]rune(cell)))
		}
	}
	var table []byte
	for _, row := range rows {
		for i, cell := range row {
			table = fmt.Appendf(table, "| %-*s ", widths[i], cell)
		}
		table = append(table, "|\n"...)
	}
	return string(table)
}
