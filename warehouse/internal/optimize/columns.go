package optimize

import (
	"slices"

	"github.com/quern-mr/quern/warehouse/internal/expr"
	"github.com/quern-mr/quern/warehouse/internal/plan"
)

// pruneTo returns a node with exactly these of its columns, which computes and reads only what they need.
func pruneTo(node plan.Node, columns []plan.Column) plan.Node {
	columns = slices.Clone(columns)
	needed := map[int]bool{}
	for _, column := range columns {
		needed[column.ID] = true
	}
	prune(node, needed)
	if sameColumns(node.Columns(), columns) {
		return node
	}
	return plan.Pick(node, columns)
}

func sameColumns(a, b []plan.Column) bool {
	return slices.EqualFunc(a, b, func(x, y plan.Column) bool { return x.ID == y.ID })
}

// prune drops the outputs that are not needed, where the node can. It adds to needed.
func prune(node plan.Node, needed map[int]bool) {
	switch n := node.(type) {
	case *plan.Scan:
		n.Output = keep(n.Output, n.Output, needed)
	case *plan.Values:
		for i, row := range n.Rows {
			n.Rows[i] = keep(row, n.Output, needed)
		}
		n.Output = keep(n.Output, n.Output, needed)
	case *plan.Project:
		n.Exprs, n.Output = keep(n.Exprs, n.Output, needed), keep(n.Output, n.Output, needed)
		needed = map[int]bool{}
	case *plan.Aggregate:
		keys, results := n.Output[:len(n.Output)-len(n.Calls)], n.Output[len(n.Output)-len(n.Calls):]
		n.Calls, n.Output = keep(n.Calls, results, needed), slices.Concat(keys, keep(results, results, needed))
		needed = map[int]bool{}
	case *plan.Union:
		for i, branch := range n.Branches {
			n.Branches[i] = pruneTo(branch, keep(branch.Columns(), n.Output, needed))
		}
		n.Output = keep(n.Output, n.Output, needed)
		return
	case *plan.Transform, *plan.Write:
		input := node.Inputs()[0]
		*input = pruneTo(*input, (*input).Columns())
		return
	}
	for _, e := range plan.Expressions(node) {
		for _, id := range (*e).Columns() {
			needed[id] = true
		}
	}
	for _, input := range node.Inputs() {
		switch node.(type) {
		case *plan.Project, *plan.Filter, *plan.Aggregate, *plan.Limit:
			prune(*input, needed)
		default: // rows are stored, moved or multiplied here, so spare columns cost
			columns := (*input).Columns()
			*input = pruneTo(*input, keep(columns, columns, needed))
		}
	}
}

// keep returns the items at the positions of the needed columns.
func keep[T any](items []T, columns []plan.Column, needed map[int]bool) (kept []T) {
	for i, item := range items {
		if needed[columns[i].ID] {
			kept = append(kept, item)
		}
	}
	return kept
}

// mergeProjections makes one projection of two, unless that would compute something twice.
func (*optimizer) mergeProjections(node plan.Node) plan.Node {
	upper, ok := node.(*plan.Project)
	if !ok {
		return node
	}
	lower, ok := upper.Input.(*plan.Project)
	if !ok {
		return node
	}
	uses := map[int]int{}
	for _, e := range upper.Exprs {
		e.Walk(func(e *expr.Expr) bool {
			if e.Op == expr.OpColumn {
				uses[e.Index]++
			}
			return true
		})
	}
	for i, e := range lower.Exprs {
		if !e.Deterministic() || len(e.Args) > 0 && uses[lower.Output[i].ID] > 1 {
			return node
		}
	}
	for i, e := range upper.Exprs {
		upper.Exprs[i] = plan.Substitute(e, lower.Output, lower.Exprs)
	}
	upper.Input = lower.Input
	return upper
}
