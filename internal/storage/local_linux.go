package storage

import (
	"context"
	"os"

	"golang.org/x/sys/unix"
)

const errNoAttribute = unix.ENODATA

// startWriteback is a hint: the sync that follows reports any error.
func startWriteback(file *os.File, offset, length int64) {
	_ = unix.SyncFileRange(int(file.Fd()), offset, length, unix.SYNC_FILE_RANGE_WRITE)
}

// uncacheIfCrowding is a hint too. The file must be synced.
func uncacheIfCrowding(ctx context.Context, file *os.File, size int64) {
	var machine unix.Sysinfo_t
	if unix.Sysinfo(&machine) == nil && crowdsCache(ctx, size, int64(machine.Totalram)*int64(machine.Unit)) {
		_ = unix.Fadvise(int(file.Fd()), 0, 0, unix.FADV_DONTNEED)
	}
}

func renameExclusive(from, to string) error {
	return unix.Renameat2(unix.AT_FDCWD, from, unix.AT_FDCWD, to, unix.RENAME_NOREPLACE)
}
