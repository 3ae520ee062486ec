package storage

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// Local is the operating system's file tree, shared mounts included.
type Local struct{}

const labelAttribute = "user.quern.label"

func describe(path string, info fs.FileInfo) FileInfo {
	return FileInfo{
		Path: path, Size: info.Size(), IsDir: info.IsDir(), ModTime: info.ModTime(),
		Irregular: !info.IsDir() && !info.Mode().IsRegular(),
	}
}

// Stat implements [FS].
func (Local) Stat(_ context.Context, path string) (FileInfo, error) {
	info, err := os.Stat(path)
	if err != nil {
		return FileInfo{}, err
	}
	return describe(path, info), nil
}

// List implements [FS].
func (Local) List(ctx context.Context, dir string) ([]FileInfo, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	entries, err := os.ReadDir(dir)
	if err != nil {
		return nil, err
	}
	files := make([]FileInfo, 0, len(entries))
	for _, entry := range entries {
		path := filepath.Join(dir, entry.Name())
		isLink := entry.Type()&fs.ModeSymlink != 0
		info, err := os.Stat(path)
		switch {
		case err == nil:
			file := describe(path, info)
			file.IsLink = isLink
			files = append(files, file)
		case isLink:
			files = append(files, FileInfo{Path: path, IsLink: true, Irregular: true})
		case !errors.Is(err, fs.ErrNotExist): // else it was removed just now
			return nil, err
		}
	}
	return files, nil
}

type localFile struct {
	*os.File
	size int64
}

func (f localFile) Size() int64 { return f.size }

// Open implements [FS].
func (Local) Open(_ context.Context, path string) (File, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	info, err := file.Stat()
	if err != nil {
		file.Close()
		return nil, err
	}
	return localFile{file, info.Size()}, nil
}

// writebackBytes is how much a writer gathers before it has the disk start on it.
const writebackBytes = 8 << 20

// localWriter keeps the disk busy while its caller computes, so that the last sync is short.
type localWriter struct {
	ctx              context.Context
	file             *os.File
	written, started int64
}

func (w *localWriter) Write(data []byte) (int, error) {
	n, err := w.file.Write(data)
	w.written += int64(n)
	// A page that is being written back cannot be appended to, so stop short of the last one.
	if end := w.written / writebackBytes * writebackBytes; end > w.started {
		startWriteback(w.file, w.started, end-w.started)
		w.started = end
	}
	return n, err
}

func (w *localWriter) Close() error {
	err := w.file.Sync()
	uncacheIfCrowding(w.ctx, w.file, w.written)
	return errors.Join(err, w.file.Close())
}

// Discard closes the file without waiting for the disk.
func (w *localWriter) Discard() { w.file.Close() }

// Discard releases a writer whose bytes are not wanted. Some of a local file may remain,
// for the caller to remove.
func Discard(w io.WriteCloser) {
	if d, ok := w.(interface{ Discard() }); ok {
		d.Discard()
		return
	}
	w.Close()
}

// Create implements [FS].
func (Local) Create(ctx context.Context, path string) (io.WriteCloser, error) {
	file, err := os.Create(path)
	if err != nil {
		return nil, err
	}
	return &localWriter{ctx: ctx, file: file}, nil
}

// Mkdir implements [FS].
func (Local) Mkdir(_ context.Context, dir string) error {
	err := os.Mkdir(dir, 0o777)
	if errors.Is(err, fs.ErrExist) {
		info, statErr := os.Stat(dir)
		if statErr != nil || info.IsDir() {
			return statErr
		}
	}
	return err
}

// Rename implements [FS]. It is atomic.
func (Local) Rename(_ context.Context, from, to string) error {
	err := renameExclusive(from, to)
	if errors.Is(err, unix.EINVAL) || errors.Is(err, errors.ErrUnsupported) {
		// NFS has no such call. It still never puts a folder over one that has entries.
		if _, err = os.Lstat(from); err == nil {
			if _, err = os.Lstat(to); err != nil {
				return os.Rename(from, to)
			}
			err = unix.EEXIST
		}
	}
	if err != nil {
		return &os.LinkError{Op: "rename", Old: from, New: to, Err: err}
	}
	return nil
}

// RemoveAll implements [FS].
func (Local) RemoveAll(_ context.Context, path string) error { return os.RemoveAll(path) }

// SyncDir implements [FS].
func (Local) SyncDir(_ context.Context, dir string) error {
	file, err := os.Open(dir)
	if err != nil {
		return err
	}
	defer file.Close()
	err = file.Sync()
	if errors.Is(err, unix.EINVAL) || errors.Is(err, errors.ErrUnsupported) {
		return nil // some network file systems have nothing to sync
	}
	return err
}

// Mark implements [FS]. The label is an extended attribute.
func (Local) Mark(_ context.Context, path, label string) error {
	file, err := os.Create(path)
	if err != nil {
		return err
	}
	defer file.Close()
	err = unix.Fsetxattr(int(file.Fd()), labelAttribute, []byte(label), 0)
	if err != nil && !errors.Is(err, errors.ErrUnsupported) {
		return &fs.PathError{Op: "label", Path: path, Err: err}
	}
	return file.Sync()
}

// Label implements [FS].
func (Local) Label(_ context.Context, path string) (string, error) {
	var label [256]byte
	n, err := unix.Getxattr(path, labelAttribute, label[:])
	if errors.Is(err, errNoAttribute) {
		return "", nil
	}
	if err != nil {
		return "", &fs.PathError{Op: "read the label of", Path: path, Err: err}
	}
	return string(label[:n]), nil
}
