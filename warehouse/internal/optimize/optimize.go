// Package optimize rewrites a logical plan into one that gives the same rows with less work.
// Each rule has a name, and SET quern.optimizer.NAME=false switches it off.
package optimize

import (
	"slices"
	"strings"

	"github.com/quern-mr/quern/warehouse/internal/function"
	"github.com/quern-mr/quern/warehouse/internal/plan"
)

// Env is what the rules need to know.
type Env struct {
	Functions *function.Registry
	Session   *function.Env
	// Settings returns a setting's value, or "" if it is not set.
	Settings func(key string) string
	// Survey describes the files that a scan reads. It is asked after pruning.
	Survey func(*plan.Scan) (plan.Statistics, error)
}

type optimizer struct{ Env }

type rule struct {
	name string
	// hiveSetting also switches the rule off, if Hive has such a setting.
	hiveSetting string
	apply       func(*optimizer, plan.Node) plan.Node
}

// rulesBeforeSizes need no estimates, and decide which files are measured.
func rulesBeforeSizes() []rule {
	fold := rule{"fold_constants", "hive.optimize.constant.propagation", everywhere((*optimizer).foldConstants)}
	return []rule{
		fold,
		{"factor_disjunctions", "", everywhere((*optimizer).factorDisjunctions)},
		{"push_predicates", "hive.optimize.ppd", func(o *optimizer, n plan.Node) plan.Node { return o.push(n, nil) }},
		fold,
		{"unwrap_casts", "", everywhere((*optimizer).unwrapCasts)},
		{"prune_partitions", "", everywhere((*optimizer).prunePartitions)},
		{"prune_buckets", "hive.tez.bucket.pruning", everywhere((*optimizer).pruneBuckets)},
	}
}

func rulesAfterSizes() []rule {
	return []rule{
		{"push_semi_joins", "", everywhere((*optimizer).pushSemiJoin)},
		{"order_joins", "hive.cbo.enable", (*optimizer).orderJoins},
		{"join_keys", "", everywhere((*optimizer).findJoinKeys)},
		{"prune_columns", "", func(_ *optimizer, n plan.Node) plan.Node { return pruneTo(n, n.Columns()) }},
		{"merge_projections", "", everywhere((*optimizer).mergeProjections)},
		{"map_side_aggregation", "hive.map.aggr", everywhere((*optimizer).aggregateMapSide)},
		{"top_n", "", everywhere((*optimizer).topN)},
	}
}

// These rules work within push_predicates, since each feeds the others.
const (
	simplifyOuterJoins = "simplify_outer_joins"
	inferPredicates    = "infer_predicates"
)

// Switches returns the setting of every rule, sorted.
func Switches() []string {
	keys := []string{switchOf(simplifyOuterJoins), switchOf(inferPredicates)}
	for _, r := range slices.Concat(rulesBeforeSizes(), rulesAfterSizes()) {
		keys = append(keys, switchOf(r.name))
	}
	slices.Sort(keys)
	return slices.Compact(keys)
}

func switchOf(rule string) string { return "quern.optimizer." + rule }

// Plan optimizes a plan, which it may change. The result has the same columns, and a Write stays the root.
func Plan(root plan.Node, env Env) (_ plan.Node, err error) {
	o := &optimizer{env}
	root = o.run(root, rulesBeforeSizes())
	if err := o.checkStrict(root, nil); err != nil {
		return nil, err
	}
	sizesMatter := !plan.IsPlain(root)
	plan.Walk(root, func(n plan.Node) {
		if scan, ok := n.(*plan.Scan); ok && sizesMatter && err == nil {
			scan.Statistics, err = env.Survey(scan)
		}
	})
	if err != nil {
		return nil, err
	}
	root = o.run(root, rulesAfterSizes())
	return root, plan.Check(root)
}

func (o *optimizer) run(root plan.Node, rules []rule) plan.Node {
	for _, r := range rules {
		if o.enabled(r.name) && (r.hiveSetting == "" || !o.isOff(r.hiveSetting)) {
			root = r.apply(o, root)
		}
	}
	return root
}

func (o *optimizer) enabled(rule string) bool { return !o.isOff(switchOf(rule)) }

func (o *optimizer) isOff(key string) bool { return strings.EqualFold(o.Settings(key), "false") }

// everywhere applies a rewrite of one node to all nodes, inputs first.
func everywhere(rewrite func(*optimizer, plan.Node) plan.Node) func(*optimizer, plan.Node) plan.Node {
	return func(o *optimizer, node plan.Node) plan.Node {
		for _, input := range node.Inputs() {
			*input = everywhere(rewrite)(o, *input)
		}
		return rewrite(o, node)
	}
}

func (*optimizer) aggregateMapSide(node plan.Node) plan.Node {
	if n, ok := node.(*plan.Aggregate); ok {
		n.MapSide = true
	}
	return node
}

// topN tells a sort below a limit how few rows matter.
func (*optimizer) topN(node plan.Node) plan.Node {
	limit, ok := node.(*plan.Limit)
	if !ok {
		return node
	}
	for below := limit.Input; ; {
		switch n := below.(type) {
		case *plan.Project:
			below = n.Input
			continue
		case *plan.Sort:
			n.Top = max(0, limit.Offset+limit.Count) // 0 after an overflow
		}
		return node
	}
}
