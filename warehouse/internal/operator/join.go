package operator

import (
	"slices"

	"github.com/quern-mr/quern/warehouse/internal/expr"
	"github.com/quern-mr/quern/warehouse/internal/function"
	"github.com/quern-mr/quern/warehouse/internal/plan"
	"github.com/quern-mr/quern/warehouse/internal/vector"
)

// JoinKeys returns the key expressions of one side.
func JoinKeys(n *plan.Join, side plan.Side) (keys []*expr.Expr) {
	for _, key := range n.Keys {
		if side == plan.Left {
			keys = append(keys, key.Left)
		} else {
			keys = append(keys, key.Right)
		}
	}
	return keys
}

// Preserves reports whether a row of the side can be in the result by itself. Such a side
// cannot be broadcast, since no task would know what the others matched.
func Preserves(kind plan.JoinKind, side plan.Side) bool {
	if side == plan.Left {
		return kind != plan.Inner && kind != plan.RightOuter
	}
	return kind == plan.RightOuter || kind == plan.FullOuter
}

// Join holds the build side in a hash table and streams the other past it. If the build side does not
// fit, or if merge is set, it sorts both sides and does so for one range of keys after another.
func (env *Env) Join(n *plan.Join, build plan.Side, merge bool, left, right Stream) Stream {
	return func(emit Emit) (err error) {
		j := &join{env: env, node: n, emit: emit}
		j.left = joinSide{side: plan.Left, stream: left, columns: n.Left.Columns()}
		j.right = joinSide{side: plan.Right, stream: right, columns: n.Right.Columns()}
		if j.build, j.probe = &j.right, &j.left; build == plan.Left {
			j.build, j.probe = j.probe, j.build
		}
		for _, s := range []*joinSide{&j.left, &j.right} {
			s.exprs, s.out = JoinKeys(n, s.side), NewBatch(s.columns)
			s.sorter = &rowSorter{env: env, memory: env.Memory / 4}
			defer s.sorter.close()
		}
		if n.Residual != nil {
			if j.residual, err = env.Functions.Compile(plan.Bind(n.Residual, slices.Concat(j.left.columns, j.right.columns)), env.Exprs); err != nil {
				return err
			}
		}
		j.rows, j.keys = NewBatch(j.build.columns), batchOf(j.build.exprs)
		j.table = newKeyTable(batchOf(j.build.exprs))
		return j.run(merge)
	}
}

type joinSide struct {
	side    plan.Side
	stream  Stream
	columns []plan.Column
	exprs   []*expr.Expr
	sorter  *rowSorter
	// picked are the side's rows in the pairs being put together, and out their values.
	picked []int32
	out    *vector.Batch
}

type join struct {
	env          *Env
	node         *plan.Join
	emit         Emit
	left, right  joinSide
	build, probe *joinSide
	residual     *function.Evaluator

	// rows and keys are what is held of the build side.
	rows, keys *vector.Batch
	table      *keyTable
	// first has a row for each key of the table, and next chains the others. Both use -1 for none.
	first, next  []int32
	buildMatched []bool
}

// IndexBytes is about what a hash table and its chains take for a row, besides its key.
const IndexBytes = 40

func heldSize(keys, rows *vector.Batch) int64 {
	return int64(rows.MemorySize() + 2*keys.MemorySize() + IndexBytes*rows.Len)
}

func (j *join) run(merge bool) error {
	var size int64
	err := j.env.Evaluate(j.build.stream, j.build.exprs, j.build.columns, func(batch, keys *vector.Batch) error {
		if size += heldSize(keys, batch); !merge && size > j.env.Memory/4*3 {
			merge = true
			if err := j.build.sorter.add(j.keys, beside(j.keys, j.rows)); err != nil {
				return err
			}
			j.rows, j.keys = NewBatch(j.build.columns), batchOf(j.build.exprs)
		}
		if merge {
			return j.build.sorter.add(keys, beside(keys, batch))
		}
		j.rows.AppendBatch(batch)
		j.keys.AppendBatch(keys)
		return nil
	})
	switch {
	case err != nil || size == 0 && !Preserves(j.node.Kind, j.probe.side):
		return err
	case merge:
		return j.merge()
	}
	j.index()
	var matched []bool
	err = j.env.Evaluate(j.probe.stream, j.probe.exprs, j.probe.columns, func(batch, keys *vector.Batch) error {
		matched = append(matched[:0], make([]bool, batch.Len)...)
		if err := j.match(keys, batch, matched); err != nil {
			return err
		}
		return j.emitAlone(j.probe, batch, matched)
	})
	if err != nil {
		return err
	}
	return j.emitAlone(j.build, j.rows, j.buildMatched)
}

// index makes the held rows ready for match.
func (j *join) index() {
	j.table.reset()
	ids := j.table.insert(j.keys)
	j.first, j.next = slices.Repeat([]int32{-1}, j.table.keys.Len), make([]int32, j.rows.Len)
	j.buildMatched = make([]bool, j.rows.Len)
	for row := j.rows.Len - 1; row >= 0; row-- {
		if j.canMatch(row) {
			j.next[row], j.first[ids[row]] = j.first[ids[row]], int32(row)
		}
	}
}

func (j *join) canMatch(row int) bool {
	for i, v := range j.keys.Columns {
		if v.IsNull(row) && !j.node.Keys[i].NullSafe {
			return false
		}
	}
	return true
}

// filters reports whether the join yields only left rows, each at most once.
func (j *join) filters() bool { return j.node.Kind == plan.Semi || j.node.Kind == plan.Anti }

// match emits the pairs of probe rows and held rows, and marks the rows of both that are in one.
func (j *join) match(keys, batch *vector.Batch, matched []bool) error {
	oneIsEnough := j.filters() && j.probe.side == plan.Left
	for row, id := range j.table.find(keys) {
		if id < 0 {
			continue
		}
		for held := j.first[id]; held >= 0 && (!oneIsEnough || !matched[row]); held = j.next[held] {
			if j.filters() && j.residual == nil {
				if !oneIsEnough && j.buildMatched[held] {
					break // an earlier row has marked the whole chain
				}
				matched[row], j.buildMatched[held] = true, true
				continue
			}
			j.probe.picked, j.build.picked = append(j.probe.picked, int32(row)), append(j.build.picked, held)
			if len(j.probe.picked) == vector.BatchRows {
				if err := j.emitPairs(batch, matched); err != nil {
					return err
				}
			}
		}
	}
	return j.emitPairs(batch, matched)
}

func (j *join) gatherPairs(batch *vector.Batch) *vector.Batch {
	j.probe.out.Reset()
	j.probe.out.Gather(batch, j.probe.picked)
	j.build.out.Reset()
	j.build.out.Gather(j.rows, j.build.picked)
	return beside(j.left.out, j.right.out)
}

// emitPairs tests the picked pairs against the residual condition, and passes on those that meet it.
func (j *join) emitPairs(batch *vector.Batch, matched []bool) error {
	if len(j.probe.picked) == 0 {
		return nil
	}
	if err := j.env.Pulse(); err != nil {
		return err
	}
	pairs := j.gatherPairs(batch)
	if j.residual != nil {
		kept, err := j.residual.Select(pairs)
		if err != nil {
			return err
		}
		for i, pair := range kept {
			j.probe.picked[i], j.build.picked[i] = j.probe.picked[pair], j.build.picked[pair]
		}
		j.probe.picked, j.build.picked = j.probe.picked[:len(kept)], j.build.picked[:len(kept)]
		if len(kept) < pairs.Len && !j.filters() {
			pairs = j.gatherPairs(batch)
		}
	}
	for i, row := range j.probe.picked {
		matched[row], j.buildMatched[j.build.picked[i]] = true, true
	}
	j.probe.picked, j.build.picked = j.probe.picked[:0], j.build.picked[:0]
	if j.filters() || pairs.Len == 0 {
		return nil
	}
	return j.emit(pairs)
}

// emitAlone emits the rows of one side that are in the result without a partner, once all their matches are known.
func (j *join) emitAlone(s *joinSide, batch *vector.Batch, matched []bool) error {
	if !Preserves(j.node.Kind, s.side) {
		return nil
	}
	var rows []int32
	for row, found := range matched {
		if found == (j.node.Kind == plan.Semi) {
			rows = append(rows, int32(row))
		}
	}
	for part := range slices.Chunk(rows, vector.BatchRows) {
		j.left.out.Reset()
		j.right.out.Reset()
		s.out.Gather(batch, part)
		out := s.out
		if !j.filters() {
			other := &j.left
			if s == other {
				other = &j.right
			}
			other.out.Gather(other.out, slices.Repeat([]int32{-1}, len(part)))
			out = beside(j.left.out, j.right.out)
		}
		if err := j.emit(out); err != nil {
			return err
		}
	}
	return nil
}
