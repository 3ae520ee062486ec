package main

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strings"
	"time"

	"github.com/quern-mr/quern/bench/internal/meter"
)

// session is a program that stays up between runs, so that its start-up is not timed.
//
// Once it is ready it prints "ready" and its version. It then reads requests, a line each with tabs
// between the words, and prints "done" after each. At an error it exits, or adds the message to that line.
// It exits at the end of its input.
//
//	sort INPUT OUTPUT    sort printable records into a file, or a folder of part-* files
//	count INPUT OUTPUT   count words, likewise
//	tables FOLDER        define a table for each folder of Parquet files in this one
//	query SQL OUTPUT     write the rows of the query in a file to another
type session struct {
	name    string
	peer    bool
	startUp time.Duration
	cluster cluster
	// err says why the session cannot be used.
	err error

	cmd      *exec.Cmd
	requests io.Writer
	replies  *bufio.Scanner
	messages string
}

// start starts the session's program, which lasts until the workload ends.
func (s *session) start(b *bench, cmd *exec.Cmd) (version string, err error) {
	messages, err := os.CreateTemp(b.scratch, "messages-")
	if err != nil {
		return "", err
	}
	defer messages.Close()
	requests, err := cmd.StdinPipe()
	if err != nil {
		return "", err
	}
	replies, err := cmd.StdoutPipe()
	if err != nil {
		return "", err
	}
	cmd.Stderr = messages
	s.cmd, s.requests, s.replies, s.messages = cmd, requests, bufio.NewScanner(replies), messages.Name()
	start := time.Now()
	if err := cmd.Start(); err != nil {
		return "", err
	}
	b.cleanups = append(b.cleanups, func() error {
		requests.Close()
		_ = cmd.Wait() // any failure that matters has been reported by await
		return nil
	})
	version, err = s.await("ready")
	s.startUp = time.Since(start)
	return version, err
}

// await returns the rest of the next line that starts with the word.
func (s *session) await(word string) (string, error) {
	for s.replies.Scan() {
		if rest, found := strings.CutPrefix(s.replies.Text(), word); found {
			return strings.TrimSpace(rest), nil
		}
	}
	messages, _ := os.ReadFile(s.messages)
	return "", explain(s.cmd, fmt.Errorf("it ended before it was %s", word), messages)
}

func (s *session) ask(request ...string) (meter.Usage, error) {
	if s.err != nil {
		return meter.Usage{}, s.err
	}
	m := meter.Start(append([]int{s.cmd.Process.Pid}, s.cluster.nodes...)...)
	fmt.Fprintln(s.requests, strings.Join(request, "\t")) // if the program is gone, await says why
	var failure string
	if failure, s.err = s.await("done"); failure != "" {
		return m.Stop(), errors.New(failure)
	}
	return m.Stop(), s.err
}

// entrant makes a request of the session in each run, with the output's path as its last word.
func (s *session) entrant(check func(out string) error, request, path string) *entrant {
	e := &entrant{name: s.name, peer: s.peer, startUp: s.startUp.Seconds(), workers: s.cluster.workers, check: check}
	e.run = func(out string) (meter.Usage, error) { return s.ask(request, path, out) }
	if errors.Is(s.err, errNotChosen) {
		e.err = s.err
	}
	return e
}
