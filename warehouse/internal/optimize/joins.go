package optimize

import (
	"cmp"
	"slices"

	"github.com/quern-mr/quern/warehouse/internal/expr"
	"github.com/quern-mr/quern/warehouse/internal/function"
	"github.com/quern-mr/quern/warehouse/internal/plan"
)

// findJoinKeys turns the equalities between a join's sides into keys, by which it can hash or merge.
func (*optimizer) findJoinKeys(node plan.Node) plan.Node {
	n, ok := node.(*plan.Join)
	if !ok {
		return node
	}
	onLeft, onRight := coveredBy(n.Left), coveredBy(n.Right)
	var residual []*expr.Expr
	for _, term := range n.Residual.Conjuncts() {
		if term.IsCall("=") || term.IsCall("<=>") {
			left, right, err := function.Comparable(term.Args[0], term.Args[1])
			if err == nil && !onLeft(left) {
				left, right = right, left
			}
			if err == nil && onLeft(left) && onRight(right) && !onRight(left) && !onLeft(right) && left.Type.Equal(right.Type) {
				n.Keys = append(n.Keys, plan.JoinKey{Left: left, Right: right, NullSafe: term.IsCall("<=>")})
				continue
			}
		}
		residual = append(residual, term)
	}
	n.Residual = andOrNil(residual)
	return n
}

// pushSemiJoin lets a small IN or EXISTS subquery thin out one table before inner joins multiply its rows.
func (o *optimizer) pushSemiJoin(node plan.Node) plan.Node {
	semi, ok := node.(*plan.Join)
	if !ok || semi.Kind != plan.Semi || semi.Residual == nil || !semi.Residual.Deterministic() {
		return node
	}
	inner, ok := semi.Left.(*plan.Join)
	if !ok || inner.Kind != plan.Inner {
		return node
	}
	for _, side := range inner.Inputs() {
		if plan.Covers(slices.Concat((*side).Columns(), semi.Right.Columns()), semi.Residual) && o.estimate(semi.Right).Rows < o.estimate(*side).Rows {
			semi.Left = *side
			*side = o.pushSemiJoin(semi)
			return inner
		}
	}
	return node
}

// estimate is for a plan whose joins have yet to get their keys, on which their sizes depend.
func (o *optimizer) estimate(node plan.Node) plan.Size {
	return plan.Estimate(everywhere((*optimizer).findJoinKeys)(o, plan.Clone(node)))
}

// maxOrderedTables bounds the search, which is cubic.
const maxOrderedTables = 32

// orderJoins rebuilds each tree of inner joins, always joining next the two parts whose result looks smallest.
// Hinted joins stay as they are written.
func (o *optimizer) orderJoins(node plan.Node) plan.Node {
	var leaves []*plan.Node
	var terms []*expr.Expr
	var flatten func(n *plan.Node)
	flatten = func(n *plan.Node) {
		join, ok := (*n).(*plan.Join)
		if !ok || join.Kind != plan.Inner || join.Broadcast != plan.Neither || join.Residual != nil && !join.Residual.Deterministic() {
			leaves = append(leaves, n)
			return
		}
		flatten(&join.Left)
		flatten(&join.Right)
		terms = append(terms, join.Residual.Conjuncts()...)
	}
	flatten(&node)
	if len(leaves) == 1 {
		leaves = node.Inputs()
	}
	for _, leaf := range leaves {
		*leaf = o.orderJoins(*leaf)
	}
	if _, isJoin := node.(*plan.Join); !isJoin || len(leaves) < 3 || len(leaves) > maxOrderedTables {
		return node
	}
	return o.newJoinGraph(leaves, terms).build()
}

// joinGraph is the parts that are still to join, and the terms that are still to apply.
type joinGraph struct {
	parts []joinPart
	edges []joinEdge
}

type joinPart struct {
	node   plan.Node
	tables uint64 // a bit for each leaf
	size   plan.Size
}

type joinEdge struct {
	term   *expr.Expr
	tables uint64
	values float64 // how many different values an equality's sides have; 0 for other terms
}

func (o *optimizer) newJoinGraph(leaves []*plan.Node, terms []*expr.Expr) *joinGraph {
	g := &joinGraph{}
	owner, values := map[int]int{}, map[int]float64{}
	for i, leaf := range leaves {
		g.parts = append(g.parts, joinPart{*leaf, 1 << i, o.estimate(*leaf)})
		for _, column := range (*leaf).Columns() {
			owner[column.ID], values[column.ID] = i, g.parts[i].size.Domain(column.Ref())
		}
	}
	// Columns that are equated, also through others, have no more values than the one with the fewest.
	for range leaves {
		for _, term := range terms {
			if a, b, ok := equatedColumns(term); ok {
				values[a.Index] = min(values[a.Index], values[b.Index])
				values[b.Index] = values[a.Index]
			}
		}
	}
	for _, term := range terms {
		edge := joinEdge{term: term}
		for _, id := range term.Columns() {
			edge.tables |= 1 << owner[id]
			if term.IsCall("=") || term.IsCall("<=>") {
				edge.values = min(cmp.Or(edge.values, values[id]), values[id])
			}
		}
		g.edges = append(g.edges, edge)
	}
	return g
}

func (g *joinGraph) build() plan.Node {
	for len(g.parts) > 1 {
		left, right := 0, 1
		best, bestKeyed := g.joinSize(g.parts[0], g.parts[1])
		for i := range g.parts {
			for j := i + 1; j < len(g.parts); j++ {
				if size, keyed := g.joinSize(g.parts[i], g.parts[j]); keyed && !bestKeyed || keyed == bestKeyed && size.Rows < best.Rows {
					left, right, best, bestKeyed = i, j, size, keyed
				}
			}
		}
		tables := g.parts[left].tables | g.parts[right].tables
		var terms []*expr.Expr
		g.edges = slices.DeleteFunc(g.edges, func(edge joinEdge) bool {
			if edge.tables&^tables == 0 {
				terms = append(terms, edge.term)
			}
			return edge.tables&^tables == 0
		})
		g.parts[left] = joinPart{&plan.Join{Left: g.parts[left].node, Right: g.parts[right].node, Residual: andOrNil(terms)}, tables, best}
		g.parts = slices.Delete(g.parts, right, right+1)
	}
	return g.parts[0].node
}

// joinSize also reports whether an equality connects the parts.
func (g *joinGraph) joinSize(a, b joinPart) (size plan.Size, keyed bool) {
	values := 1.0
	for _, edge := range g.edges {
		if edge.values > 0 && edge.tables&^(a.tables|b.tables) == 0 && edge.tables&a.tables != 0 && edge.tables&b.tables != 0 {
			values, keyed = values*edge.values, true
		}
	}
	values = max(1, min(values, a.size.Unfiltered, b.size.Unfiltered))
	return plan.Size{Rows: a.size.Rows * b.size.Rows / values, Unfiltered: a.size.Unfiltered * b.size.Unfiltered / values}, keyed
}
