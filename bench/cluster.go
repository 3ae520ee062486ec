package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"

	"github.com/quern-mr/quern/bench/internal/meter"
)

// cluster is where Quern runs: on 3 coordinators and 2 workers, or embedded if it is the zero value.
type cluster struct {
	dir            string
	nodes, workers []int
}

// workerMemory is a worker's budget in MiB, wherever a workload does not name another.
const workerMemory = 512

// startCluster starts a cluster that lasts until the workload ends.
func (b *bench) startCluster(mebibytes int) (c cluster, err error) {
	quern, err := b.build("cmd/quern")
	if err != nil {
		return c, err
	}
	c.dir = filepath.Join(b.scratch, fmt.Sprint("cluster-", mebibytes))
	b.cleanups = append(b.cleanups, func() error {
		_, err := output(exec.Command(quern, "cluster", "down", "--dir", c.dir)) // also after an interrupt
		return errors.Join(err, os.RemoveAll(c.dir))
	})
	_, err = output(b.command(quern, "cluster", "up", "--dir", c.dir, "--coordinators", "3", "--workers", "2", "--memory", fmt.Sprint(mebibytes, "MiB")))
	if err != nil {
		return c, err
	}
	text, err := output(b.command(quern, "cluster", "status", "--cluster", c.dir, "--json"))
	if err != nil {
		return c, err
	}
	var status struct {
		Nodes []struct {
			Role string
			PID  int
		}
	}
	err = json.Unmarshal([]byte(text), &status)
	for _, node := range status.Nodes {
		if c.nodes = append(c.nodes, node.PID); node.Role == "worker" {
			c.workers = append(c.workers, node.PID)
		}
	}
	return c, err
}

// startWith builds a job program, and starts a cluster for it.
func (b *bench) startWith(dir string) (program string, c cluster, err error) {
	if program, err = b.build(dir); err == nil {
		c, err = b.startCluster(workerMemory)
	}
	return program, c, err
}

// job is a job program on a cluster, from its start to its exit.
func (b *bench) job(name string, c cluster, check func(out string) error, args ...string) *entrant {
	return &entrant{name: name, check: check, workers: c.workers, run: func(out string) (meter.Usage, error) {
		return measure(b.jobCommand(c, args, "--output", out), c.nodes...)
	}}
}

func (b *bench) jobCommand(c cluster, args []string, more ...string) *exec.Cmd {
	cmd := b.command(args...)
	cmd.Args = append(cmd.Args, more...)
	cmd.Env = append(cmd.Env, "QUERN_CLUSTER="+c.dir)
	return cmd
}
