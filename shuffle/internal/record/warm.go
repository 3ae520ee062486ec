package record

const (
	warmStride = 2 << 10
	cacheLine  = 64
)

// Warmer brings records into the cache ahead of their use, where they lie in more streams than the processor
// follows by itself. It loads a stride of lines in a loop so tight that their misses overlap.
type Warmer struct {
	// sum keeps the compiler from dropping the loads.
	sum byte
}

// Passed notes that a stream has moved on through memory[start:end].
func (w *Warmer) Passed(memory []byte, start, end int) {
	if start^end >= warmStride {
		w.warm(memory, end)
	}
}

func (w *Warmer) warm(memory []byte, at int) {
	var sum byte
	for memory = memory[:min(len(memory), (at|(warmStride-1))+2*cacheLine)]; at < len(memory); at += cacheLine {
		sum += memory[at]
	}
	w.sum = sum
}
