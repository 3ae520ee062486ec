package node

import (
	"context"
	"fmt"
	"os"
	"strings"
	"syscall"

	"github.com/quern-mr/quern/internal/job"
)

// Monitor shows a node over HTTP. It is handed in, so that job programs need not carry a web server.
type Monitor interface {
	// URL is where it answers.
	URL() string
	// Serve returns when ctx ends.
	Serve(ctx context.Context, n *Node) error
}

// Health is what a coordinator or a worker says of itself.
type Health struct {
	// Trouble says why the node cannot do its work, if so.
	Trouble string
	// Raft is a coordinator's role.
	Raft    string
	Metrics []Metric
}

// Metric is a counter if its name ends in _total, and otherwise a gauge.
type Metric struct {
	Name, Help string
	Labels     map[string]string
	Value      int64
}

// Vitals returns the node's role in Raft, and the room on its machine.
func (n *Node) Vitals() job.Vitals {
	vitals := job.Vitals{URL: n.url, Raft: n.Health().Raft}
	var disk syscall.Statfs_t
	if syscall.Statfs(n.data, &disk) == nil {
		vitals.DiskFree, vitals.DiskSize = int64(disk.Bavail*uint64(disk.Bsize)), int64(disk.Blocks*uint64(disk.Bsize))
	}
	memory, _ := os.ReadFile("/proc/meminfo") // only Linux tells
	for line := range strings.Lines(string(memory)) {
		var kibibytes int64
		if _, err := fmt.Sscanf(line, "MemTotal: %d", &kibibytes); err == nil {
			vitals.MemorySize = kibibytes << 10
		} else if _, err := fmt.Sscanf(line, "MemAvailable: %d", &kibibytes); err == nil {
			vitals.MemoryFree = kibibytes << 10
		}
	}
	return vitals
}
