package physical

import (
	"cmp"
	"slices"
	"strings"

	"github.com/quern-mr/quern/warehouse/internal/expr"
	"github.com/quern-mr/quern/warehouse/internal/operator"
	"github.com/quern-mr/quern/warehouse/internal/plan"
)

const (
	defaultMapJoinBytes = 10_000_000 // as in Hive
	// maxOrderedJoinBytes is up to where a join in one task sorts, to yield rows in key order as Hive does.
	maxOrderedJoinBytes = 1 << 20
)

func (p *planner) join(n *plan.Join) (fragment, error) {
	left, err := p.plan(n.Left)
	if err != nil {
		return left, err
	}
	right, err := p.plan(n.Right)
	if err != nil {
		return right, err
	}
	j := &join{Join: *n, Build: plan.Right}
	sizes := map[plan.Side]plan.Size{plan.Left: plan.Estimate(n.Left), plan.Right: plan.Estimate(n.Right)}
	if heldBytes(sizes[plan.Left]) < heldBytes(sizes[plan.Right]) {
		j.Build = plan.Left
	}
	switch held := p.broadcastSide(n, sizes[plan.Left].Bytes, sizes[plan.Right].Bytes); {
	case left.tasks == 1 && right.tasks == 1:
		j.Method = "Join in one task"
		if n.Broadcast != plan.Neither && held != plan.Neither {
			j.Method, j.Build = "Map join", held
		} else if j.Merge = !p.large && sizes[plan.Left].Bytes+sizes[plan.Right].Bytes <= maxOrderedJoinBytes; j.Merge {
			j.Build = plan.Right
		}
	case held == plan.Left:
		j.Method, j.Build, left = "Map join", held, exchange(left, send{Broadcast: true, Receivers: right.tasks})
	case held == plan.Right:
		j.Method, j.Build, right = "Map join", held, exchange(right, send{Broadcast: true, Receivers: left.tasks})
	case len(n.Keys) == 0:
		j.Method, left, right = "Join in one task", gather(left), gather(right)
	case p.pairBuckets(n, &left, &right):
		j.Method, j.Merge = "Sort-merge bucket join", true
	default:
		tasks, err := p.partitions(*sideOf(j, j.Build))
		if err != nil {
			return left, err
		}
		j.Method = "Shuffle join"
		left = exchange(left, send{Receivers: tasks, Keys: operator.JoinKeys(n, plan.Left)})
		right = exchange(right, send{Receivers: tasks, Keys: operator.JoinKeys(n, plan.Right)})
	}
	j.Left, j.Right = left.node, right.node
	return fragment{j, left.tasks}, p.filterByKeys(j, j.Build, sizes)
}

// heldBytes is what rows take in a hash table.
func heldBytes(size plan.Size) float64 { return size.Bytes + size.Rows*operator.IndexBytes }

// broadcastSide returns the side to give to every task of the other, if any.
func (p *planner) broadcastSide(n *plan.Join, leftBytes, rightBytes float64) plan.Side {
	if n.Broadcast != plan.Neither && !operator.Preserves(n.Kind, n.Broadcast) {
		return n.Broadcast
	}
	side, bytes := plan.Right, rightBytes
	if operator.Preserves(n.Kind, plan.Right) || leftBytes < rightBytes && !operator.Preserves(n.Kind, plan.Left) {
		side, bytes = plan.Left, leftBytes
	}
	small := bytes <= float64(cmp.Or(p.mapJoinBytes, defaultMapJoinBytes)) && !p.isOff("hive.auto.convert.join")
	// Holding a side that is much larger than the other costs more than sending both.
	if p.large && bytes > max(2*min(leftBytes, rightBytes), maxOrderedJoinBytes) {
		small = false
	}
	if operator.Preserves(n.Kind, side) || !small && len(n.Keys) > 0 {
		return plan.Neither
	}
	return side
}

func (p *planner) isOff(key string) bool { return strings.EqualFold(p.env.Settings(key), "false") }

// pairBuckets gives each task the matching buckets of both sides, if they are bucketed alike on join keys.
func (p *planner) pairBuckets(n *plan.Join, left, right *fragment) bool {
	leftScan, leftKeys := bucketedOn(left.node, operator.JoinKeys(n, plan.Left))
	rightScan, rightKeys := bucketedOn(right.node, operator.JoinKeys(n, plan.Right))
	if leftScan == nil || rightScan == nil || !slices.Equal(leftKeys, rightKeys) || p.isOff("hive.auto.convert.sortmerge.join") {
		return false
	}
	tasks := min(leftScan.Buckets, rightScan.Buckets)
	if tasks == 1 || max(leftScan.Buckets, rightScan.Buckets)%tasks != 0 {
		return false
	}
	leftScan.splitByBucket(tasks)
	rightScan.splitByBucket(tasks)
	left.tasks, right.tasks = tasks, tasks
	return true
}

// bucketedOn returns the scan below filters and projections if each of its bucket columns is among the keys, and where.
func bucketedOn(node plan.Node, keys []*expr.Expr) (_ *scan, positions []int) {
	switch n := node.(type) {
	case *plan.Filter:
		return bucketedOn(n.Input, keys)
	case *plan.Project:
		for i, key := range keys {
			keys[i] = plan.Substitute(key, n.Output, n.Exprs)
		}
		return bucketedOn(n.Input, keys)
	case *scan:
		if n.Buckets == 0 {
			return nil, nil
		}
		for _, name := range n.BucketColumns {
			at := slices.IndexFunc(keys, func(key *expr.Expr) bool {
				return key.Op == expr.OpColumn && n.Output[plan.Position(n.Output, key.Index)].Name == name
			})
			if at < 0 {
				return nil, nil
			}
			positions = append(positions, at)
		}
		return n, positions
	}
	return nil, nil
}
