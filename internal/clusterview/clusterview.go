// Package clusterview finds out which nodes of a cluster are up, with or without a leader.
package clusterview

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"

	"github.com/quern-mr/quern/internal/client"
	"github.com/quern-mr/quern/internal/clusterdir"
	"github.com/quern-mr/quern/internal/job"
	"github.com/quern-mr/quern/internal/localcluster"
	"github.com/quern-mr/quern/internal/protocol"
	"github.com/quern-mr/quern/rpc"
)

// Nodes returns the coordinators and then the workers. If no leader answers, it
// returns that error together with the nodes that the folder names, each asked directly.
func Nodes(ctx context.Context, dir string) ([]job.Node, error) {
	cluster, err := clusterdir.Load(dir)
	if err != nil {
		return nil, err
	}
	c, err := client.Open(dir, 0)
	if err != nil {
		return nil, err
	}
	defer c.Close()
	nodes, leaderErr := c.Nodes(ctx)
	if leaderErr != nil {
		nodes = nil
		for _, coordinator := range cluster.Coordinators {
			nodes = append(nodes, job.Node{ID: coordinator.ID, Role: job.Coordinator, Addr: coordinator.Addr})
		}
	}
	local, _ := localcluster.Nodes(dir) // only the folder of a local cluster lists processes
	nodes = withLocal(nodes, local)
	if leaderErr != nil {
		probe(ctx, cluster, nodes)
	}
	slices.SortFunc(nodes, func(a, b job.Node) int {
		return cmp.Or(cmp.Compare(a.Role, b.Role), cmp.Compare(a.ID, b.ID))
	})
	return nodes, leaderErr
}

// withLocal adds the workers that the leader has dropped, and the deaths that it has yet to notice.
func withLocal(nodes []job.Node, local []localcluster.Node) []job.Node {
	for _, process := range local {
		i := slices.IndexFunc(nodes, func(n job.Node) bool { return n.ID == process.ID && n.Role == process.Role })
		switch {
		case i < 0 && process.Role == job.Worker:
			nodes = append(nodes, job.Node{ID: process.ID, Role: process.Role, Addr: process.Addr, PID: process.PID})
		case i >= 0 && (nodes[i].PID == 0 || nodes[i].PID == process.PID):
			nodes[i].PID, nodes[i].Alive = process.PID, nodes[i].Alive && process.Running()
		}
	}
	return nodes
}

func probe(ctx context.Context, cluster *clusterdir.Cluster, nodes []job.Node) {
	c := rpc.NewClient(cluster.TLS)
	defer c.Close()
	var probes sync.WaitGroup
	for i := range nodes {
		probes.Go(func() {
			err := c.Call(ctx, nodes[i].Addr, protocol.Coordinators, protocol.Empty{}, nil)
			_, refused := errors.AsType[*rpc.Error](err)
			nodes[i].Alive = err == nil || refused
		})
	}
	probes.Wait()
}
