package store

import (
	"cmp"
	"slices"
	"sync"
)

// scheduler lets the reads of one file go one at a time, sweeping through it in
// offset order like a lift, so that many fetches look to the disk like one scan.
type scheduler struct {
	mu       sync.Mutex
	reading  bool
	position int64
	waiting  []waiter // by offset
}

type waiter struct {
	offset int64
	turn   chan struct{}
}

func (s *scheduler) acquire(offset int64) {
	s.mu.Lock()
	if !s.reading {
		s.reading, s.position = true, offset
		s.mu.Unlock()
		return
	}
	w := waiter{offset, make(chan struct{})}
	s.waiting = slices.Insert(s.waiting, s.firstAfterLocked(offset), w)
	s.mu.Unlock()
	<-w.turn
}

func (s *scheduler) release() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.waiting) == 0 {
		s.reading = false
		return
	}
	next := s.firstAfterLocked(s.position) % len(s.waiting)
	s.position = s.waiting[next].offset
	close(s.waiting[next].turn)
	s.waiting = slices.Delete(s.waiting, next, next+1)
}

func (s *scheduler) firstAfterLocked(offset int64) int {
	i, _ := slices.BinarySearchFunc(s.waiting, offset+1, func(w waiter, offset int64) int { return cmp.Compare(w.offset, offset) })
	return i
}
