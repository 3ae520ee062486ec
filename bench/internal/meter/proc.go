package meter

import (
	"fmt"
	"os"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"time"
)

// A process may end at any moment, so here a file that cannot be read counts as empty.

func procFile(pid int, name string) string {
	text, _ := os.ReadFile(fmt.Sprintf("/proc/%d/%s", pid, name))
	return string(text)
}

func number(text string) int64 {
	n, _ := strconv.ParseInt(text, 10, 64)
	return n
}

// field returns the value of a line such as "VmHWM:  12 kB".
func field(text, name string) string {
	for line := range strings.Lines(text) {
		if key, value, _ := strings.Cut(line, ":"); strings.TrimSpace(key) == name {
			return strings.TrimSpace(value)
		}
	}
	return ""
}

func bytesField(text, name string) int64 {
	return number(strings.TrimSuffix(field(text, name), " kB")) << 10
}

// tree returns a process and its descendants.
func tree(root int) []int {
	pids := []int{root}
	threads, _ := os.ReadDir(fmt.Sprintf("/proc/%d/task", root))
	for _, thread := range threads {
		for child := range strings.FieldsSeq(procFile(root, "task/"+thread.Name()+"/children")) {
			pids = append(pids, tree(int(number(child)))...)
		}
	}
	return pids
}

// treeCPU adds up a tree's CPU time, with that of the children that it has waited for.
func treeCPU(root int) time.Duration {
	for {
		var total time.Duration
		pids := tree(root)
		for _, pid := range pids {
			cpu, _ := readStat(pid)
			total += cpu
		}
		// The time of a child that ended meanwhile moved to its parent, and may have been missed.
		if slices.Equal(pids, tree(root)) {
			return total
		}
	}
}

// readStat also tells whether the memory is the process's own. Between fork and exec it is its parent's.
func readStat(pid int) (cpu time.Duration, ownMemory bool) {
	// Columns count from the one after the name, which may hold spaces.
	const flagsColumn, firstTimeColumn, timeColumns = 6, 11, 4
	const tick, forkedWithoutExec = 10 * time.Millisecond, 0x40
	text := procFile(pid, "stat")
	columns := strings.Fields(text[strings.LastIndexByte(text, ')')+1:])
	if len(columns) < firstTimeColumn+timeColumns {
		return 0, false
	}
	for _, ticks := range columns[firstTimeColumn:][:timeColumns] {
		cpu += time.Duration(number(ticks)) * tick
	}
	return cpu, number(columns[flagsColumn])&forkedWithoutExec == 0
}

func residentPeak(pid int) int64 { return bytesField(procFile(pid, "status"), "VmHWM") }

// resetPeak lowers a process's resident peak to what it has now.
func resetPeak(pid int) { _ = os.WriteFile(fmt.Sprintf("/proc/%d/clear_refs", pid), []byte("5"), 0) }

func openFiles(pid int) int64 {
	files, _ := os.ReadDir(fmt.Sprintf("/proc/%d/fd", pid))
	return int64(len(files))
}

// Machine describes the hardware and the kernel. It fails where processes cannot be measured.
func Machine() (string, error) {
	if _, err := os.Stat("/proc/thread-self/children"); err != nil {
		return "", fmt.Errorf("measuring needs Linux, with lists of children in /proc: %w", err)
	}
	read := func(name string) string {
		text, _ := os.ReadFile("/proc/" + name)
		return strings.TrimSpace(string(text))
	}
	return fmt.Sprintf("%d cores (%s), %.1f GiB, Linux %s", runtime.NumCPU(), field(read("cpuinfo"), "model name"),
		float64(bytesField(read("meminfo"), "MemTotal"))/(1<<30), read("sys/kernel/osrelease")), nil
}
