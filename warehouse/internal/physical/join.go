package physical

import (
	"cmp"
	"strings"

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
	case p.pairBuckets(j, &left, &right):
	default:
		tasks, err := p.partitions(*sideOf(j, j.Build))
		if err != nil {
			return left, err
		}
		j.Method, j.divisible = "Shuffle join", tasks > 1 && p.reducers == 0 && !operator.Preserves(n.Kind, j.Build)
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
