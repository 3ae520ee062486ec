// Package report turns measurements into medians, verdicts and Markdown tables.
// A figure that was not measured is NaN, and so is all that is computed from it.
package report

import (
	"fmt"
	"io"
	"math"
	"slices"
	"strings"
)

// Median returns the middle value, or the mean of the middle two.
func Median(values []float64) float64 {
	if len(values) == 0 {
		return math.NaN()
	}
	sorted := slices.Sorted(slices.Values(values))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}

// Number shows at least three significant digits, and then the unit if there is one.
func Number(value float64, unit string) string {
	if math.IsNaN(value) {
		return "–"
	}
	decimals := 0
	for limit := 100.0; value < limit && value != 0 && decimals < 3; limit /= 10 {
		decimals++
	}
	return strings.TrimSpace(fmt.Sprintf("%.*f %s", decimals, value, unit))
}

// Table writes rows under a header, and an empty line.
func Table(w io.Writer, header []string, rows [][]string) {
	for _, row := range append([][]string{header, slices.Repeat([]string{"---"}, len(header))}, rows...) {
		cells := make([]string, len(header))
		for i, cell := range row {
			cells[i] = strings.ReplaceAll(cell, "|", `\|`)
		}
		fmt.Fprintf(w, "| %s |\n", strings.Join(cells, " | "))
	}
	fmt.Fprintln(w)
}

// Target is a measured figure beside the bound that it should keep.
type Target struct {
	what, bound string
	value       float64
	met         bool
}

// AtMost is met by a value up to the bound.
func AtMost(what string, value, bound float64) Target {
	return Target{what, fmt.Sprint("at most ", bound), value, value <= bound}
}

// AtLeast is met by a value from the bound up.
func AtLeast(what string, value, bound float64) Target {
	return Target{what, fmt.Sprint("at least ", bound), value, value >= bound}
}

// Targets writes a table that says of each target whether it is met.
func Targets(w io.Writer, targets ...Target) {
	var rows [][]string
	for _, t := range targets {
		verdict := "**missed**"
		if t.met {
			verdict = "met"
		} else if math.IsNaN(t.value) {
			verdict = "not measured"
		}
		rows = append(rows, []string{t.what, Number(t.value, ""), t.bound, verdict})
	}
	Table(w, []string{"figure", "measured", "target", "verdict"}, rows)
}
