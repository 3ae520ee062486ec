package operator

import (
	"math/big"
	"sort"

	"github.com/quern-mr/quern/warehouse/internal/decimal"
	"github.com/quern-mr/quern/warehouse/internal/plan"
	"github.com/quern-mr/quern/warehouse/internal/types"
	"github.com/quern-mr/quern/warehouse/internal/value"
	"github.com/quern-mr/quern/warehouse/internal/vector"
)

// frame returns the rows, from start up to end, that a row of the partition sees.
func (w *window) frame(f plan.Frame, row int) (start, end int) {
	end = w.rows.Len
	if !f.Start.Unbounded {
		start = w.edge(f.Range, f.Start.Offset, row, 0)
	}
	if !f.End.Unbounded {
		end = w.edge(f.Range, f.End.Offset, row, 1)
	}
	return start, max(start, end)
}

// edge returns the first row at the offset from a row if past is 0, and the first beyond it if past is 1.
func (w *window) edge(byValue bool, offset int64, row, past int) int {
	count := w.rows.Len
	if !byValue {
		offset = min(max(offset, int64(-count)), int64(count))
		return min(max(row+int(offset)+past, 0), count)
	}
	// Where there is no distance, as from NULL or between strings, only peers are within any.
	if offset == 0 || w.keys.Columns[0].IsNull(row) || !w.keys.Columns[0].Type.IsNumeric() && !w.keys.Columns[0].Type.IsTemporal() {
		if past == 0 {
			return w.firstPeer[row]
		}
		return w.peersEnd[row]
	}
	v, direction := w.keys.Columns[0], 1
	if w.node.OrderBy[0].Descending {
		direction = -1
	}
	return sort.Search(count, func(other int) bool {
		if v.IsNull(other) {
			return other > row
		}
		return direction*compareShifted(v, other, row, offset*int64(direction)) >= past
	})
}

// compareShifted compares v[i] with v[j] plus an offset, which counts days for dates and seconds for timestamps.
func compareShifted(v *vector.Vector, i, j int, offset int64) int {
	switch v.Type.Storage() {
	case types.StoreFloat:
		return value.CompareFloats(v.Floats[i], v.Floats[j]+float64(offset))
	case types.StoreInt:
		return decimal.FromInt64(v.Ints[i]).Cmp(decimal.FromInt64(v.Ints[j]).Add(decimal.FromInt64(offset)))
	}
	const nanosecondDigits = 9
	shifted := decimal.Pow10(v.Type.Scale).Big()
	if v.Type.Kind == types.KindTimestamp {
		shifted = decimal.Pow10(nanosecondDigits).Big()
	}
	shifted.Add(shifted.Mul(shifted, big.NewInt(offset)), v.Wides[j].Big())
	return v.Wides[i].Big().Cmp(shifted)
}
