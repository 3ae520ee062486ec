package output

import (
	"context"
	"errors"
	"io"
	"io/fs"

	"github.com/quern-mr/quern/internal/job"
	"github.com/quern-mr/quern/internal/storage"
)

// folderCommitter publishes with one atomic rename of a whole folder. It works in a
// hidden staging folder beside the output:
//
//	.quern1-JOB-HASH/
//	    attempts/ID/NAME     what each attempt wrote
//	    new/                 the winners' files and _SUCCESS; becomes the output
//	    old                  the output that was replaced, or an empty file if none was
//
// Only begin makes the staging folder and new/, every later change names a path inside
// them, and no rename replaces anything. So once they are renamed away, a stale attempt
// or publisher can do nothing. The staging folder ends by being renamed with the suffix
// .trash and removed. An abort first gives it the suffix .aborted, and puts old back.
type folderCommitter struct {
	fs   storage.FS
	out  job.Output
	job  job.ID
	root string
}

const (
	abortedSuffix = ".aborted"
	trashSuffix   = ".trash"
)

func newFolderCommitter(fsys storage.FS, out job.Output, id job.ID) *folderCommitter {
	return &folderCommitter{fs: fsys, out: out, job: id, root: besideOutput(out, string(id))}
}

func isMissing(err error) bool { return errors.Is(err, fs.ErrNotExist) }

func exists(ctx context.Context, fsys storage.FS, path string) (bool, error) {
	_, err := fsys.Stat(ctx, path)
	if isMissing(err) {
		return false, nil
	}
	return err == nil, err
}

func (c *folderCommitter) begin(ctx context.Context) error {
	// In this order, attempts/ without new/ always means that new/ was placed.
	if err := storage.MkdirAll(ctx, c.fs, c.root+"/new"); err != nil {
		return err
	}
	return storage.MkdirAll(ctx, c.fs, c.root+"/attempts")
}

func (c *folderCommitter) publish(ctx context.Context, winners []job.AttemptID) error {
	if err := c.place(ctx, winners); err != nil {
		// An earlier or concurrent publisher may have taken the folders away by finishing.
		if pending, statErr := exists(ctx, c.fs, c.root+"/new"); pending || statErr != nil {
			return err
		}
		if err := c.confirmPlaced(ctx); err != nil {
			return err
		}
	}
	// The new output must be durable before the old one is destroyed.
	if err := c.fs.SyncDir(ctx, storage.Dir(c.out.Dir)); err != nil {
		return err
	}
	if err := c.fs.Rename(ctx, c.root, c.root+trashSuffix); err != nil && !isMissing(err) {
		return err
	}
	// The job cannot be undone now, so old files that resist removal must not fail it.
	_ = c.fs.RemoveAll(ctx, c.root+trashSuffix)
	return nil
}

// confirmPlaced tells a finished publish from a staging folder that was lost.
func (c *folderCommitter) confirmPlaced(ctx context.Context) error {
	ours, err := isOurs(ctx, c.fs, c.out.Dir+"/"+SuccessFile, c.job)
	if err == nil && !ours {
		return errNotStaging()
	}
	return err
}

// isOurs reports whether the job made a marker. Without labels, that it exists has to do.
func isOurs(ctx context.Context, fsys storage.FS, marker string, id job.ID) (bool, error) {
	label, err := fsys.Label(ctx, marker)
	switch {
	case errors.Is(err, errors.ErrUnsupported):
		return true, nil
	case isMissing(err):
		return false, nil
	}
	return label == string(id), err
}

func (c *folderCommitter) place(ctx context.Context, winners []job.AttemptID) error {
	if err := c.assemble(ctx, winners); err != nil {
		return err
	}
	if c.out.Overwrite {
		if err := c.displaceOld(ctx); err != nil {
			return err
		}
	}
	err := c.fs.Rename(ctx, c.root+"/new", c.out.Dir)
	if errors.Is(err, fs.ErrExist) {
		return errTaken()
	}
	return err
}

// assemble completes new/ and makes it durable.
func (c *folderCommitter) assemble(ctx context.Context, winners []job.AttemptID) error {
	if _, err := c.fs.Stat(ctx, c.root+"/attempts"); err != nil {
		return err
	}
	dirs := map[string]bool{"": true}
	for _, winner := range winners {
		if err := c.moveFiles(ctx, c.attemptDir(winner), "", dirs); err != nil {
			return err
		}
	}
	for dir := range dirs {
		if err := c.fs.SyncDir(ctx, c.root+"/new"+dir); err != nil {
			return err
		}
	}
	if err := c.fs.Mark(ctx, c.root+"/new/"+SuccessFile, string(c.job)); err != nil {
		return err
	}
	return c.fs.SyncDir(ctx, c.root+"/new")
}

// moveFiles moves what is left below attempt+dir into new/, and notes the folders there in dirs.
func (c *folderCommitter) moveFiles(ctx context.Context, attempt, dir string, dirs map[string]bool) error {
	entries, err := c.fs.List(ctx, attempt+dir)
	if isMissing(err) && dir == "" {
		return nil
	}
	if err != nil {
		return err
	}
	for _, entry := range entries {
		name := dir + "/" + storage.Base(entry.Path)
		target := c.root + "/new" + name
		if entry.IsDir {
			if !dirs[name] {
				dirs[name] = true
				err = c.fs.Mkdir(ctx, target)
			}
			if err == nil {
				err = c.moveFiles(ctx, attempt, name, dirs)
			}
		} else if err = c.fs.Rename(ctx, entry.Path, target); isMissing(err) {
			_, err = c.fs.Stat(ctx, target) // another publisher moved it
		}
		if errors.Is(err, fs.ErrExist) {
			return errDuplicate(name[1:])
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// displaceOld fills the name old exactly once, and before new/ is placed,
// so that a stale publisher cannot take this job's output for the old one.
func (c *folderCommitter) displaceOld(ctx context.Context) error {
	old := c.root + "/old"
	err := c.fs.Rename(ctx, c.out.Dir, old)
	if isMissing(err) {
		if err = c.fs.Mark(ctx, old, ""); err != nil {
			_, err = c.fs.Stat(ctx, old) // another publisher moved the folder there
		}
	}
	if err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	return c.fs.SyncDir(ctx, c.root)
}

func (c *folderCommitter) abort(ctx context.Context) error {
	aborted := c.root + abortedSuffix
	if err := c.fs.Rename(ctx, c.root, aborted); err != nil && !isMissing(err) {
		return err
	}
	if err := c.restoreOld(ctx, aborted); err != nil {
		return err
	}
	if err := c.fs.Rename(ctx, aborted, c.root+trashSuffix); err != nil && !isMissing(err) {
		return err
	}
	return c.fs.RemoveAll(ctx, c.root+trashSuffix)
}

// restoreOld undoes the renames of a publish that did not finish.
func (c *folderCommitter) restoreOld(ctx context.Context, aborted string) error {
	if found, err := exists(ctx, c.fs, aborted+"/attempts"); !found {
		return err
	}
	// Each rename fails harmlessly where there is nothing to undo, or another job has published since.
	undo := func(from, to string) error {
		if err := c.fs.Rename(ctx, from, to); !isMissing(err) && !errors.Is(err, fs.ErrExist) {
			return err
		}
		return nil
	}
	ours, err := isOurs(ctx, c.fs, c.out.Dir+"/"+SuccessFile, c.job)
	if ours {
		err = undo(c.out.Dir, aborted+"/new")
	}
	if err != nil {
		return err
	}
	old, err := c.fs.Stat(ctx, aborted+"/old")
	if old.IsDir {
		err = undo(old.Path, c.out.Dir)
	}
	if err != nil && !isMissing(err) {
		return err
	}
	return c.fs.SyncDir(ctx, storage.Dir(c.out.Dir))
}

func (c *folderCommitter) attemptDir(attempt job.AttemptID) string {
	return c.root + "/attempts/" + attempt.String()
}

func (c *folderCommitter) stager(attempt job.AttemptID) stager {
	return &folderStager{fs: c.fs, dir: c.attemptDir(attempt), dirs: map[string]bool{c.root + "/attempts": true}}
}

type folderStager struct {
	fs  storage.FS
	dir string
	// dirs are the folders that gained an entry. The first is attempts/, where makeDir stops.
	dirs map[string]bool
}

func (s *folderStager) makeDir(ctx context.Context, dir string) error {
	if s.dirs[dir] {
		return nil
	}
	err := s.makeDir(ctx, storage.Dir(dir))
	if err == nil {
		err = s.fs.Mkdir(ctx, dir)
	}
	if err == nil {
		s.dirs[dir] = true
	}
	return err
}

func (s *folderStager) create(ctx context.Context, name string) (io.WriteCloser, error) {
	path := s.dir + "/" + name
	if err := s.makeDir(ctx, storage.Dir(path)); err != nil {
		return nil, explainMissing(err)
	}
	w, err := s.fs.Create(ctx, path)
	return w, explainMissing(err)
}

func (s *folderStager) finish(ctx context.Context) error {
	for dir := range s.dirs {
		if err := s.fs.SyncDir(ctx, dir); err != nil {
			return explainMissing(err)
		}
	}
	return nil
}

func (s *folderStager) discard(ctx context.Context) error { return s.fs.RemoveAll(ctx, s.dir) }

func explainMissing(err error) error {
	if isMissing(err) {
		return errNotStaging()
	}
	return err
}
