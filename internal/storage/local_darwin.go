package storage

import (
	"os"

	"golang.org/x/sys/unix"
)

const errNoAttribute = unix.ENOATTR

// startWriteback does nothing, since macOS has no call for it.
func startWriteback(*os.File, int64, int64) {}

func renameExclusive(from, to string) error {
	return unix.RenamexNp(from, to, unix.RENAME_EXCL)
}
