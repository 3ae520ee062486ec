package shuffle

import (
	"fmt"
	"slices"
	"sync"
	"syscall"
)

// Pool lends memory that lies outside the Go heap, on huge pages where the system has them.
// Touching fresh memory is dear, so what comes back is kept for the next borrower of that size;
// the pool never has more pieces than were once out together. It may be used concurrently,
// and the zero value is ready.
type Pool struct {
	mu     sync.Mutex
	free   [][]byte
	closed bool
}

// Get lends size bytes of any content. Pages count as used only once they are touched.
func (p *Pool) Get(size int) ([]byte, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.free) > 0 {
		i := max(slices.IndexFunc(p.free, func(memory []byte) bool { return len(memory) == size }), 0)
		memory := p.free[i]
		p.free = slices.Delete(p.free, i, i+1)
		if len(memory) == size {
			return memory, nil
		}
		unmap(memory)
	}
	memory, err := syscall.Mmap(-1, 0, size, syscall.PROT_READ|syscall.PROT_WRITE, syscall.MAP_ANON|syscall.MAP_PRIVATE|syscall.MAP_NORESERVE)
	if err != nil {
		return nil, fmt.Errorf("reserve %d bytes for sort buffers: %w", size, err)
	}
	adviseHugePages(memory)
	return memory, nil
}

// Put takes back exactly what Get returned. Nothing may touch it afterwards.
func (p *Pool) Put(memory []byte) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed {
		unmap(memory)
		return
	}
	p.free = append(p.free, memory)
}

// Close returns the memory to the system, now or as it comes back.
func (p *Pool) Close() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, memory := range p.free {
		unmap(memory)
	}
	p.free, p.closed = nil, true
}

func unmap(memory []byte) {
	_ = syscall.Munmap(memory) // It fails only for memory that Get did not map.
}
