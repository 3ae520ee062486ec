// Package quern carries the source code that job programs import, so that
// "quern new" can make a module that builds although Quern's is not published.
// To write a job, import [github.com/quern-mr/quern/mapreduce] instead.
package quern

import (
	"embed"
	"io/fs"
)

//go:embed go.mod go.sum coordinator internal mapreduce rpc shuffle worker
var source embed.FS

// Source returns the part of this module that job programs are built from.
func Source() fs.FS { return source }
