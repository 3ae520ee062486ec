package storage

import (
	"context"
	"os"

	"golang.org/x/sys/unix"
)

const errNoAttribute = unix.ENOATTR

// startWriteback does nothing, since macOS has no call for it.
func startWriteback(*os.File, int64, int64) {}

// uncacheIfCrowding does nothing, for the same reason.
func uncacheIfCrowding(context.Context, *os.File, int64) {}

func renameExclusive(from, to string) error {
	return unix.RenamexNp(from, to, unix.RENAME_EXCL)
}
