package operator

import (
	"slices"

	"github.com/quern-mr/quern/warehouse/internal/function"
	"github.com/quern-mr/quern/warehouse/internal/plan"
	"github.com/quern-mr/quern/warehouse/internal/vector"
)

// Window sorts the task's rows, and computes the node's calls for one partition after another.
// The sort spills, but each partition is held whole.
func (env *Env) Window(n *plan.Window, in Stream) Stream {
	return func(emit Emit) (err error) {
		columns := n.Input.Columns()
		w := &window{env: env, node: n, rows: NewBatch(columns), out: NewBatch(n.Columns())}
		if w.order, err = env.NewProjection(SortExprs(n.OrderBy), columns); err != nil {
			return err
		}
		for _, call := range n.Calls {
			c := &windowCall{WindowCall: call, window: w}
			if call.Aggregate != nil {
				if c.accumulator, err = env.Functions.NewAccumulator(call.Aggregate); err != nil {
					return err
				}
				if c.Args = call.Aggregate.Args; call.Aggregate.Distinct {
					c.seen = newKeyTable(batchOf(c.Args))
				}
			}
			if c.arguments, err = env.NewProjection(c.Args, columns); err != nil {
				return err
			}
			w.calls = append(w.calls, c)
		}
		sorted := env.Sort(in, columns, slices.Concat(Ascending(n.PartitionBy), n.OrderBy), 0)
		err = env.Runs(sorted, n.PartitionBy, columns, func(part, _ *vector.Batch, starts bool) error {
			if starts {
				if err := w.finishPartition(emit, vector.BatchRows); err != nil {
					return err
				}
			}
			w.rows.AppendBatch(part)
			return nil
		})
		if err != nil {
			return err
		}
		return w.finishPartition(emit, 1)
	}
}

type window struct {
	env   *Env
	node  *plan.Window
	order *Projection
	calls []*windowCall
	out   *vector.Batch

	// rows is the current partition, and keys its ordering's values.
	rows, keys *vector.Batch
	// The peers of row i, which tie with it, are those from firstPeer[i] up to peersEnd[i].
	firstPeer, peersEnd []int
}

// finishPartition adds the partition's results to those waiting, and emits them if they are at least so many.
func (w *window) finishPartition(emit Emit, atLeast int) (err error) {
	if w.rows.Len == 0 {
		return nil
	}
	if w.keys, err = w.order.Eval(w.rows); err != nil {
		return err
	}
	w.findPeers()
	for i, column := range w.rows.Columns {
		w.out.Columns[i].AppendVector(column)
	}
	for i, call := range w.calls {
		if err := call.compute(w.out.Columns[len(w.rows.Columns)+i]); err != nil {
			return err
		}
	}
	w.out.Len += w.rows.Len
	if w.rows.Reset(); w.out.Len < atLeast {
		return nil
	}
	defer w.out.Reset()
	for from := 0; from < w.out.Len && err == nil; from += vector.BatchRows {
		err = emit(w.out.Slice(from, min(from+vector.BatchRows, w.out.Len)))
	}
	return err
}

func (w *window) findPeers() {
	w.firstPeer, w.peersEnd = w.firstPeer[:0], w.peersEnd[:0]
	for from, to := 0, 0; from < w.rows.Len; from = to {
		for to++; to < w.rows.Len && sameRow(w.keys, from, w.keys, to); {
			to++
		}
		for range to - from {
			w.firstPeer, w.peersEnd = append(w.firstPeer, from), append(w.peersEnd, to)
		}
	}
}

type windowCall struct {
	plan.WindowCall
	*window
	arguments   *Projection
	accumulator function.Accumulator
	// seen has the arguments that a DISTINCT aggregate has been given.
	seen  *keyTable
	zeros []int32
}

// compute appends the call's value for each row of the partition.
func (c *windowCall) compute(out *vector.Vector) error {
	args, err := c.arguments.Eval(c.rows)
	if err != nil {
		return err
	}
	switch {
	case c.Aggregate != nil:
		return c.aggregate(args, out)
	case c.Name == "lead" || c.Name == "lag":
		c.shift(args, out)
	case c.Name == "first_value" || c.Name == "last_value":
		c.pickEnd(args.Columns[0], out)
	default:
		c.rank(args, out)
	}
	return nil
}

// rank computes the functions of a row's position, which are never NULL.
func (c *windowCall) rank(args *vector.Batch, out *vector.Vector) {
	count, distinct := c.rows.Len, 0
	for row := range count {
		switch c.Name {
		case "row_number":
			out.Ints = append(out.Ints, int64(row+1))
		case "rank":
			out.Ints = append(out.Ints, int64(c.firstPeer[row]+1))
		case "dense_rank":
			if c.firstPeer[row] == row {
				distinct++
			}
			out.Ints = append(out.Ints, int64(distinct))
		case "percent_rank":
			out.Floats = append(out.Floats, float64(c.firstPeer[row])/float64(max(count-1, 1)))
		case "cume_dist":
			out.Floats = append(out.Floats, float64(c.peersEnd[row])/float64(count))
		case "ntile":
			// The first tiles have one row more than the others.
			tiles := int(args.Columns[0].Ints[0])
			size, larger := count/tiles, count%tiles
			tile := row / (size + 1)
			if tile >= larger {
				tile = (row - larger) / size
			}
			out.Ints = append(out.Ints, int64(tile+1))
		}
	}
}

func (c *windowCall) shift(args *vector.Batch, out *vector.Vector) {
	offset := int(args.Columns[1].Ints[0])
	if c.Name == "lag" {
		offset = -offset
	}
	for row := range args.Len {
		if other := row + offset; other >= 0 && other < args.Len {
			out.AppendRow(args.Columns[0], other)
		} else {
			out.AppendRow(args.Columns[2], row)
		}
	}
}

func (c *windowCall) pickEnd(values, out *vector.Vector) {
	var candidates []int
	for row := range c.rows.Len {
		if !c.IgnoreNulls || !values.IsNull(row) {
			candidates = append(candidates, row)
		}
	}
	for row := range c.rows.Len {
		start, end := c.frame(c.Frame, row)
		first, _ := slices.BinarySearch(candidates, start)
		after, _ := slices.BinarySearch(candidates, end)
		switch {
		case first == after:
			out.Append(nil)
		case c.Name == "first_value":
			out.AppendRow(values, candidates[first])
		default:
			out.AppendRow(values, candidates[after-1])
		}
	}
}

// aggregate adds only the new rows while a frame grows at its end, and otherwise starts again.
func (c *windowCall) aggregate(args *vector.Batch, out *vector.Vector) (err error) {
	var result *vector.Vector
	heldStart, heldEnd := -1, -1
	for row := range args.Len {
		start, end := c.frame(c.Frame, row)
		if start != heldStart || end < heldEnd {
			c.accumulator.Resize(0)
			c.accumulator.Resize(1)
			if heldStart, heldEnd, result = start, start, nil; c.seen != nil {
				c.seen.reset()
			}
		}
		if end > heldEnd {
			if err := c.accumulate(args.Slice(heldEnd, end)); err != nil {
				return err
			}
			heldEnd, result = end, nil
		}
		if result == nil {
			if result, err = c.accumulator.Final(0, 1); err != nil {
				return err
			}
		}
		out.AppendVector(result)
	}
	return nil
}

func (c *windowCall) accumulate(args *vector.Batch) error {
	if err := c.env.Pulse(); err != nil {
		return err
	}
	if c.seen != nil {
		before := c.seen.keys.Len
		c.seen.insert(args)
		args = c.seen.keys.Slice(before, c.seen.keys.Len)
	}
	c.zeros = slices.Grow(c.zeros[:0], args.Len)
	return c.accumulator.Update(c.zeros[:args.Len], args.Columns)
}
