package coordinator

import (
	"strings"

	"github.com/hashicorp/raft"

	"github.com/quern-mr/quern/internal/job"
	"github.com/quern-mr/quern/internal/node"
)

// health is read from the replicated state, so a follower's figures are the leader's.
func (s *server) health() node.Health {
	role := s.raft.State()
	health := node.Health{Raft: strings.ToLower(role.String())}
	if addr, _ := s.raft.LeaderWithID(); addr == "" {
		health.Trouble = "no leader is elected"
	}
	var leads int64
	if role == raft.Leader {
		leads = 1
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	health.Metrics = []node.Metric{
		{Name: "quern_raft_leader", Help: "Whether this coordinator leads.", Value: leads},
		{Name: "quern_raft_term", Help: "Raft's term, which rises with each election.", Value: int64(s.raft.CurrentTerm())},
		{Name: "quern_raft_applied_index", Help: "The last log entry that this coordinator has applied.", Value: int64(s.raft.AppliedIndex())},
		{Name: "quern_workers", Help: "Workers that hold a lease.", Value: int64(len(s.state.Workers))},
		{Name: "quern_jobs_active", Help: "Jobs that have not ended.", Value: int64(len(s.state.Active))},
	}
	for _, state := range []job.State{job.Succeeded, job.Failed, job.Canceled} {
		health.Metrics = append(health.Metrics, node.Metric{
			Name: "quern_jobs_ended_total", Help: "Jobs that have ended.", Labels: map[string]string{"state": string(state)}, Value: s.state.Ended[state],
		})
	}
	return health
}
