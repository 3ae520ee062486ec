package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
)

// bench is one run of the benchmark.
type bench struct {
	options
	ctx context.Context
	// scratch holds the programs and whatever they write.
	scratch string
	out     io.Writer
	// settle is called before each run, so that none pays for the writes of the one before.
	settle func()
	// cleanups stop what the current workload has started, and failures are Quern's and the floor's in it.
	cleanups []func() error
	failures []error
}

func (b *bench) endWorkload() error {
	errs := b.failures
	for _, cleanup := range slices.Backward(b.cleanups) {
		errs = append(errs, cleanup())
	}
	b.cleanups, b.failures = nil, nil
	return errors.Join(errs...)
}

// scaled applies -size to a count.
func (b *bench) scaled(count int) int { return max(1, int(float64(count)*b.size+0.5)) }

func (b *bench) heading(format string, args ...any) {
	fmt.Fprintf(b.out, "### %s\n\n", fmt.Sprintf(format, args...))
}

// command keeps a program's temporary files in the scratch folder, and the user's cluster out of it.
func (b *bench) command(args ...string) *exec.Cmd {
	cmd := exec.CommandContext(b.ctx, args[0], args[1:]...)
	cmd.Env = append(os.Environ(), "TMPDIR="+b.scratch, "QUERN_CLUSTER=", "LC_ALL=C")
	return cmd
}

// output runs a command, and returns what it printed.
func output(cmd *exec.Cmd) (string, error) {
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	stdout, err := cmd.Output()
	return strings.TrimSpace(string(stdout)), explain(cmd, err, stderr.Bytes())
}

// explain adds the name of a command that failed, and the end of its messages, to its error.
func explain(cmd *exec.Cmd, err error, messages []byte) error {
	if err == nil {
		return nil
	}
	const shown = 4000
	return fmt.Errorf("%s: %w\n%s", filepath.Base(cmd.Path), err, bytes.TrimSpace(messages[max(0, len(messages)-shown):]))
}

// build compiles the Go program in a folder, once, and returns its path.
func (b *bench) build(dir string) (string, error) {
	path := filepath.Join(b.scratch, "bin", filepath.Base(dir))
	if _, err := os.Stat(path); err == nil {
		return path, nil
	}
	_, err := output(b.command("go", "build", "-C", dir, "-buildvcs=false", "-o", path, "."))
	return path, err
}
