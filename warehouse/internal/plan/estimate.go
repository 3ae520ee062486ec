package plan

import (
	"math"
	"slices"

	"github.com/quern-mr/quern/warehouse/internal/expr"
	"github.com/quern-mr/quern/warehouse/internal/types"
)

// Size is a guess at how much a node yields.
type Size struct {
	Rows, Bytes float64
	// Unfiltered is how many rows there would be with no filter.
	// It stands in for the number of distinct values of a join key.
	Unfiltered float64
}

// Estimate guesses a node's size from the sizes of the files below it.
func Estimate(n Node) Size {
	rows, unfiltered := estimateRows(n)
	width := 1.0
	for _, column := range n.Columns() {
		width += typeWidth(column.Type)
	}
	return Size{Rows: rows, Bytes: rows * width, Unfiltered: unfiltered}
}

func estimateRows(node Node) (rows, unfiltered float64) {
	switch n := node.(type) {
	case *Scan:
		width := 1.0
		for _, column := range n.Table.Columns {
			// A type that does not parse is refused where the column is read.
			t, _ := types.Parse(column.Type)
			width += typeWidth(t)
		}
		rows = max(1, float64(n.Bytes)/width)
		return rows, rows
	case *Values:
		return float64(len(n.Rows)), float64(len(n.Rows))
	case *Join:
		return estimateJoin(n)
	}
	for _, input := range node.Inputs() {
		r, u := estimateRows(*input)
		rows, unfiltered = rows+r, unfiltered+u
	}
	switch n := node.(type) {
	case *Filter:
		return rows * selectivity(n.Condition), unfiltered
	case *Aggregate:
		if len(n.Keys) == 0 {
			return 1, 1
		}
		share := float64(max(1, len(n.Sets))) / 4
		return max(1, rows*share), max(1, unfiltered*share)
	case *Limit:
		return min(rows, float64(n.Count)), unfiltered
	case *Generate:
		return rows * 4, unfiltered * 4
	}
	return rows, unfiltered
}

// estimateJoin assumes that the keys are unique in the smaller table.
func estimateJoin(n *Join) (rows, unfiltered float64) {
	left, allLeft := estimateRows(n.Left)
	right, allRight := estimateRows(n.Right)
	rows, unfiltered = left*right, allLeft*allRight
	if len(n.Keys) > 0 {
		distinct := max(1, min(allLeft, allRight))
		rows, unfiltered = rows/distinct, unfiltered/distinct
	}
	if n.Residual != nil {
		rows *= selectivity(n.Residual)
	}
	switch n.Kind {
	case LeftOuter:
		rows = max(rows, left)
	case RightOuter:
		rows = max(rows, right)
	case FullOuter:
		rows = max(rows, left+right)
	case Semi, Anti:
		return left / 2, allLeft
	}
	return rows, max(rows, unfiltered)
}

func selectivity(e *expr.Expr) float64 {
	const equality = 0.1
	switch {
	case e.IsCall("and"):
		shares := make([]float64, len(e.Args))
		for i, arg := range e.Args {
			shares[i] = selectivity(arg)
		}
		// Terms are rarely independent, so each further one counts for less.
		slices.Sort(shares)
		share, weight := 1.0, 1.0
		for _, s := range shares {
			share *= math.Pow(s, weight)
			weight /= 2
		}
		return share
	case e.IsCall("or"):
		share := 0.0
		for _, arg := range e.Args {
			share += selectivity(arg)
		}
		return min(1, share)
	case e.IsCall("not"):
		return max(0.5, 1-selectivity(e.Args[0]))
	case e.IsCall("in"):
		return min(0.5, equality*float64(len(e.Args)-1))
	case e.IsCall("="), e.IsCall("<=>"), e.IsCall("isnull"), e.IsCall("like"):
		return equality
	case e.IsCall("isnotnull"), e.IsCall("<>"):
		return 1
	}
	return 0.5
}

func typeWidth(t types.Type) float64 {
	switch {
	case !t.IsPrimitive():
		return 64
	case t.Storage() == types.StoreString:
		return 16
	}
	return 8
}
