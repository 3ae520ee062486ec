package serving

import (
	"context"
	"fmt"
	"time"

	"github.com/google/uuid"
)

// Session runs its statements one at a time, in the order in which they were started.
type Session struct {
	ID   uuid.UUID
	User string

	pool   *Pool
	owner  any
	driver Driver

	// The pool's mutex guards these.
	usage      usage
	statements map[*Statement]bool // nil once closed
	free       chan struct{}       // closed when the last statement has done with the driver
}

// Work is what a statement does when its turn comes.
type Work func(ctx context.Context, driver Driver, sink Sink) error

// Start queues a statement. A positive timeout bounds the time until its result is ready.
func (s *Session) Start(timeout time.Duration, work Work) (*Statement, error) {
	p := s.pool
	p.mu.Lock()
	defer p.mu.Unlock()
	if s.statements == nil {
		return nil, fmt.Errorf("the session %w", ErrUnknown)
	}
	if len(s.statements) >= maxStatements {
		return nil, fmt.Errorf("the session already has its limit of %d open statements: close some", maxStatements)
	}
	for earlier := range s.statements {
		earlier.hurry()
	}
	ctx, cancel := context.WithCancelCause(context.Background())
	statement := &Statement{ID: uuid.New(), session: s, cancel: cancel, changed: make(chan struct{}), status: Status{Started: time.Now()}}
	statement.useLocked(0)
	s.statements[statement], p.statements[statement.ID] = true, statement
	p.metrics.open.Inc()
	turn, free := s.free, make(chan struct{})
	s.free = free
	p.running.Go(func() {
		defer close(free)
		statement.run(ctx, turn, timeout, work)
		<-turn // one that was cancelled in the queue must not let the next overtake
	})
	return statement, nil
}

// Close cancels and closes the session's statements, and then drops its temporary tables.
func (s *Session) Close() {
	s.pool.mu.Lock()
	defer s.pool.mu.Unlock()
	s.closeLocked()
}

func (s *Session) closeLocked() {
	if s.statements == nil {
		return
	}
	for statement := range s.statements {
		statement.closeLocked()
	}
	s.statements = nil
	delete(s.pool.sessions, s.ID)
	s.pool.running.Go(func() {
		<-s.free
		if err := s.driver.Close(); err != nil {
			s.pool.config.Log.Warn("cannot clean up after a session", "error", err)
		}
		s.pool.metrics.sessions.Dec()
	})
}
