package combine

import (
	"sync"
	"weak"
)

// Pool hands flushed tables on to later tasks, until the garbage collector takes them.
// A [sync.Pool] would hide a table from a task that runs on another processor. The zero value is ready.
type Pool[V any] struct {
	mu   sync.Mutex
	idle []weak.Pointer[Table[V]]
}

// Get returns a table for [Table.Start].
func (p *Pool[V]) Get() *Table[V] {
	p.mu.Lock()
	defer p.mu.Unlock()
	for len(p.idle) > 0 {
		table := p.idle[len(p.idle)-1].Value()
		if p.idle = p.idle[:len(p.idle)-1]; table != nil {
			return table
		}
	}
	return new(Table[V])
}

// Put takes a flushed table.
func (p *Pool[V]) Put(table *Table[V]) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.idle = append(p.idle, weak.Make(table))
}
