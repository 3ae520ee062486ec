// Package serving keeps the sessions and statements of remote clients, whatever their protocol.
// Statements run in the background, their rows wait on disk to be fetched, and what a client
// abandons is freed.
package serving

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/google/uuid"

	"github.com/quern-mr/quern/warehouse/internal/metastore"
)

// What one pool and one session may hold open.
const (
	maxSessions   = 4096
	maxStatements = 1024
)

// ErrUnknown is the answer to an id that the one who asks was not given, or that is closed.
var ErrUnknown = errors.New("is unknown, closed, or was idle for too long")

// Driver is a session of the warehouse. It is used by one goroutine at a time.
type Driver interface {
	// Execute runs one statement, with settings that hold for it alone.
	Execute(ctx context.Context, text string, settings map[string]string, sink Sink) error
	Set(key, value string)
	Database() string
	// Catalog includes the session's temporary tables.
	Catalog() metastore.Store
	Close() error
}

// Config describes a Pool.
type Config struct {
	// NewDriver starts a session. The user may be "" for the server's own.
	NewDriver func(user string) Driver
	// Dir is where results wait, in files without a name.
	Dir string
	// RunAhead is how many bytes of a result are written before its statement waits for the client.
	RunAhead int64
	// Patience is how long it then waits for a client that reads nothing, since it keeps writers from its tables.
	Patience time.Duration
	// IdleTimeout closes the sessions and statements that nobody has asked about for so long.
	IdleTimeout time.Duration
	Log         *slog.Logger
}

// Pool holds the open sessions. Each has an owner, a comparable value, and is found by no other.
type Pool struct {
	config  Config
	metrics *metrics
	running sync.WaitGroup // statements, and sessions that are closing

	mu         sync.Mutex // also guards the fields of sessions and statements that say so
	closed     bool
	sessions   map[uuid.UUID]*Session
	statements map[uuid.UUID]*Statement
}

// NewPool returns an empty pool.
func NewPool(config Config) *Pool {
	return &Pool{config: config, metrics: newMetrics(), sessions: map[uuid.UUID]*Session{}, statements: map[uuid.UUID]*Statement{}}
}

// usage tells how long something has been idle.
type usage struct {
	waiters int
	last    time.Time
}

func (u usage) idleSince(t time.Time) bool { return u.waiters == 0 && u.last.Before(t) }

// Open starts a session with the given settings.
func (p *Pool) Open(owner any, user string, settings map[string]string) (*Session, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed {
		return nil, errors.New("the server is stopping")
	}
	if len(p.sessions) >= maxSessions {
		return nil, fmt.Errorf("the server already has its limit of %d sessions", maxSessions)
	}
	s := &Session{ID: uuid.New(), User: user, pool: p, owner: owner, driver: p.config.NewDriver(user),
		usage: usage{last: time.Now()}, statements: map[*Statement]bool{}, free: make(chan struct{})}
	close(s.free)
	for key, value := range settings {
		s.driver.Set(key, value)
	}
	p.sessions[s.ID] = s
	p.metrics.sessions.Inc()
	return s, nil
}

// Session finds one of an owner's sessions.
func (p *Pool) Session(owner any, id uuid.UUID) (*Session, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	s := p.sessions[id]
	if s == nil || s.owner != owner {
		return nil, fmt.Errorf("the session %w", ErrUnknown)
	}
	s.usage.last = time.Now()
	return s, nil
}

// Statement finds one of an owner's statements.
func (p *Pool) Statement(owner any, id uuid.UUID) (*Statement, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	s := p.statements[id]
	if s == nil || s.session.owner != owner {
		return nil, fmt.Errorf("the statement %w", ErrUnknown)
	}
	s.useLocked(0)
	return s, nil
}

// CloseAll closes an owner's sessions.
func (p *Pool) CloseAll(owner any) {
	p.closeSessions(func(s *Session) bool { return s.owner == owner })
}

func (p *Pool) closeSessions(chosen func(*Session) bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, s := range p.sessions {
		if chosen(s) {
			s.closeLocked()
		}
	}
}

// Expire closes what is idle, until ctx ends.
func (p *Pool) Expire(ctx context.Context) {
	ticker := time.NewTicker(max(p.config.IdleTimeout/8, time.Millisecond))
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case now := <-ticker.C:
			p.closeIdle(now.Add(-p.config.IdleTimeout))
		}
	}
}

func (p *Pool) closeIdle(since time.Time) {
	p.closeSessions(func(s *Session) bool { return s.usage.idleSince(since) })
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, s := range p.statements {
		if s.usage.idleSince(since) {
			s.closeLocked()
		}
	}
}

// Close closes every session, and waits until their statements have stopped.
func (p *Pool) Close() {
	p.mu.Lock()
	p.closed = true
	p.mu.Unlock()
	p.closeSessions(func(*Session) bool { return true })
	p.running.Wait()
}
