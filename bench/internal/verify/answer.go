package verify

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
)

// Hive and Spark round a quotient of decimals to six places or more, where DuckDB gives a double.
const (
	absoluteTolerance = 1e-6
	relativeTolerance = 1e-12
)

// Answer checks that a query's rows equal the reference's, in order. Both are lines of values
// with tabs between them. Values must be the same text, except where the reference has a double,
// which it writes with an exponent.
func Answer(got, reference string) error {
	var rows [2][][]string
	for i, path := range []string{got, reference} {
		err := eachLine(path, func(line []byte) error {
			rows[i] = append(rows[i], strings.Split(string(line), "\t"))
			return nil
		})
		if err != nil {
			return err
		}
	}
	if len(rows[0]) != len(rows[1]) {
		return fmt.Errorf("%d rows, want %d", len(rows[0]), len(rows[1]))
	}
	for i, want := range rows[1] {
		if !slices.EqualFunc(rows[0][i], want, sameValue) {
			return fmt.Errorf("row %d is %q, want %q", i+1, rows[0][i], want)
		}
	}
	return nil
}

func sameValue(got, want string) bool {
	w, err := strconv.ParseFloat(want, 64)
	if err != nil || !strings.Contains(want, "e") {
		return got == want
	}
	g, err := strconv.ParseFloat(got, 64)
	return err == nil && math.Abs(g-w) <= max(absoluteTolerance, relativeTolerance*math.Abs(w))
}
