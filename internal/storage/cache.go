package storage

import "context"

type siblingsKey struct{}

// WithSiblings says that each file created under the context is one of about so many, of like size, that this machine
// writes while it still has other data to read. Local files that would crowd that data out then leave the page cache.
func WithSiblings(ctx context.Context, files int) context.Context {
	return context.WithValue(ctx, siblingsKey{}, files)
}

// crowdsCache reports whether a file and its siblings would take over an eighth of the machine's memory.
func crowdsCache(ctx context.Context, size, memory int64) bool {
	files, _ := ctx.Value(siblingsKey{}).(int)
	return files > 0 && size > memory/8/int64(files)
}
