package combine

import (
	"os"
	"syscall"
	"unsafe"
)

const hugePage = 2 << 20

// adviseHugePages asks for huge pages under memory that is still all zero.
// It is only a hint, so a refusal is no error.
func adviseHugePages(memory []byte) {
	if len(memory) < 2*hugePage {
		return
	}
	page := uintptr(os.Getpagesize())
	memory = memory[-uintptr(unsafe.Pointer(&memory[0]))%page:]
	memory = memory[:uintptr(len(memory))/page*page]
	if syscall.Madvise(memory, syscall.MADV_HUGEPAGE) == nil {
		// The heap may have used these addresses before, on small pages. Dropped, they come back huge.
		_ = syscall.Madvise(memory, syscall.MADV_DONTNEED)
	}
}
