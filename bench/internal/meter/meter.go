// Package meter measures what trees of processes use, through Linux's /proc.
package meter

import (
	"maps"
	"os/exec"
	"sync"
	"time"
)

const samplePeriod = 50 * time.Millisecond

// Usage is what some work took.
type Usage struct {
	Wall, CPU time.Duration
	// Memory is the most that the resident peaks of all processes alive at one time added up to, in bytes.
	Memory int64
	// Trees has the peaks of each watched process with its descendants, by its pid.
	Trees map[int]Peak
}

// Peak is the most resident bytes and open files that a tree of processes had.
type Peak struct{ Memory, Files int64 }

// Add extends u by work that came after it: times add up, and the higher peaks stay.
func (u *Usage) Add(next Usage) {
	u.Wall, u.CPU, u.Memory = u.Wall+next.Wall, u.CPU+next.CPU, max(u.Memory, next.Memory)
	if u.Trees == nil {
		u.Trees = map[int]Peak{}
	}
	for root, peak := range next.Trees {
		u.Trees[root] = u.Trees[root].max(peak)
	}
}

func (p Peak) max(q Peak) Peak { return Peak{max(p.Memory, q.Memory), max(p.Files, q.Files)} }

// Meter watches processes from Start until Stop.
type Meter struct {
	servers   []int
	start     time.Time
	cpuBefore time.Duration
	stop      chan struct{}

	mu    sync.Mutex
	usage Usage
}

// Start watches processes that are running already and will outlive the measurement.
func Start(servers ...int) *Meter {
	m := &Meter{servers: servers, stop: make(chan struct{}), usage: Usage{Trees: map[int]Peak{}}}
	for _, root := range servers {
		for _, pid := range tree(root) {
			resetPeak(pid)
		}
		m.cpuBefore += treeCPU(root)
		m.usage.Trees[root] = Peak{}
	}
	m.start = time.Now()
	go func() {
		for ticks := time.Tick(samplePeriod); ; {
			select {
			case <-ticks:
				m.sample()
			case <-m.stop:
				return
			}
		}
	}()
	return m
}

// Run runs a command to its end, and counts it too.
func (m *Meter) Run(cmd *exec.Cmd) error {
	if err := cmd.Start(); err != nil {
		return err
	}
	pid := cmd.Process.Pid
	m.mu.Lock()
	m.usage.Trees[pid] = Peak{}
	m.mu.Unlock()
	err := cmd.Wait()
	m.mu.Lock()
	defer m.mu.Unlock()
	delete(m.usage.Trees, pid)
	m.usage.CPU += cmd.ProcessState.UserTime() + cmd.ProcessState.SystemTime()
	return err
}

// Read returns the usage so far.
func (m *Meter) Read() Usage {
	wall := time.Since(m.start)
	m.sample()
	m.mu.Lock()
	defer m.mu.Unlock()
	usage := Usage{wall, m.usage.CPU - m.cpuBefore, m.usage.Memory, maps.Clone(m.usage.Trees)}
	for _, root := range m.servers {
		usage.CPU += treeCPU(root)
	}
	return usage
}

// Stop ends the measurement and returns it.
func (m *Meter) Stop() Usage {
	close(m.stop)
	return m.Read()
}

func (m *Meter) sample() {
	m.mu.Lock()
	defer m.mu.Unlock()
	var total int64
	for root, peak := range m.usage.Trees {
		var now Peak
		for _, pid := range tree(root) {
			if _, ownMemory := readStat(pid); ownMemory {
				now.Memory += residentPeak(pid)
				now.Files += openFiles(pid)
			}
		}
		m.usage.Trees[root] = peak.max(now)
		total += now.Memory
	}
	m.usage.Memory = max(m.usage.Memory, total)
}
