package operator

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"sync"
	"syscall"

	"github.com/quern-mr/quern/warehouse/internal/plan"
	"github.com/quern-mr/quern/warehouse/internal/serde"
	"github.com/quern-mr/quern/warehouse/internal/vector"
)

// Transform pipes the task's rows through the node's shell command, which may stop reading early.
// It runs in dir, where programs are also looked for.
func (env *Env) Transform(n *plan.Transform, dir string, in Stream) Stream {
	return func(emit Emit) error {
		ctx, stop := context.WithCancel(env.Context)
		defer stop()
		stderr := &scriptLog{log: env.Log}
		command := exec.CommandContext(ctx, "/bin/sh", "-c", n.Command)
		command.Dir, command.Env = dir, append(os.Environ(), "PATH="+dir+":"+os.Getenv("PATH"))
		command.Stderr, command.SysProcAttr = stderr, &syscall.SysProcAttr{Setpgid: true}
		// The whole group, since the shell's children hold the pipes too.
		command.Cancel = func() error { return syscall.Kill(-command.Process.Pid, syscall.SIGKILL) }
		stdin, err := command.StdinPipe()
		if err != nil {
			return err
		}
		stdout, err := command.StdoutPipe()
		if err != nil {
			return err
		}
		if err := command.Start(); err != nil {
			return fmt.Errorf("cannot start the script %q: %w", n.Command, err)
		}
		s := &script{input: make(chan []byte), output: make(chan *vector.Batch), emit: emit}
		var pipes sync.WaitGroup
		pipes.Go(func() { s.feed(stdin) })
		pipes.Go(func() { s.collect(ctx, n, stdout) })
		if err = s.run(n, in); err != nil {
			stop()
		}
		pipes.Wait()
		if exit := command.Wait(); err == nil && exit != nil {
			return fmt.Errorf("the script %q failed: %w: %s", n.Command, exit, bytes.TrimSpace(stderr.tail))
		}
		return err
	}
}

// script is a running command. Only its pipes have goroutines, so the operators around it stay on the task's.
type script struct {
	input   chan []byte
	output  chan *vector.Batch
	readErr error // set before output is closed
	emit    Emit
}

func (s *script) feed(stdin io.WriteCloser) {
	defer stdin.Close()
	for text := range s.input {
		_, _ = stdin.Write(text) // the exit status tells whether a script that stopped reading has failed
	}
}

func (s *script) collect(ctx context.Context, n *plan.Transform, stdout io.Reader) {
	defer close(s.output)
	s.readErr = serde.ReadScript(n.Out, n.Output, stdout, func(batch *vector.Batch) error {
		select {
		case s.output <- batch.Clone():
			return nil
		case <-ctx.Done():
			return ctx.Err()
		}
	})
}

func (s *script) run(n *plan.Transform, in Stream) error {
	writer, err := serde.NewScriptWriter(n.In, n.Input.Columns(), s)
	if err == nil {
		err = in(writer.Write)
	}
	if err == nil {
		err = writer.Close()
	}
	if close(s.input); err != nil {
		return err
	}
	for batch := range s.output {
		if err := s.emit(batch); err != nil {
			return err
		}
	}
	return s.readErr
}

// Write hands text to the script, and meanwhile emits what that prints, so neither waits for the other.
func (s *script) Write(text []byte) (int, error) {
	text = bytes.Clone(text)
	for output := s.output; ; {
		select {
		case s.input <- text:
			return len(text), nil
		case batch, open := <-output:
			if open {
				if err := s.emit(batch); err != nil {
					return 0, err
				}
			} else if output = nil; s.readErr != nil {
				return 0, s.readErr
			}
		}
	}
}

// scriptLog passes on a script's standard error, and keeps its end for an error message.
type scriptLog struct {
	log  io.Writer
	tail []byte
}

func (l *scriptLog) Write(text []byte) (int, error) {
	const tailBytes = 1000
	l.tail = append(l.tail, text...)
	l.tail = l.tail[max(0, len(l.tail)-tailBytes):]
	return l.log.Write(text)
}
