package table

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/quern-mr/quern/internal/storage"
	"github.com/quern-mr/quern/warehouse/internal/metastore"
)

// Copy stages copies of files, which must be in the table's format.
func (c *Change) Copy(ctx context.Context, files []storage.FileInfo) error {
	c.copied = true
	if err := MakeFolder(ctx, c.Staged()); err != nil {
		return err
	}
	taken := map[string]bool{}
	for _, file := range files {
		name := storage.Base(file.Path)
		if storage.Hidden(name) {
			name = "data" + name
		}
		if err := copyFile(ctx, file.Path, storage.Join(c.Staged(), claimName(taken, name)), c.Table); err != nil {
			return fmt.Errorf("loading %s: %w", file.Path, err)
		}
	}
	return nil
}

func copyFile(ctx context.Context, from, to string, t *metastore.Table) error {
	source, err := storage.For(from)
	if err != nil {
		return err
	}
	target, err := storage.For(to)
	if err != nil {
		return err
	}
	in, err := source.Open(ctx, from)
	if err != nil {
		return err
	}
	defer in.Close()
	if err := checkFormat(in, t); err != nil {
		return err
	}
	out, err := target.Create(ctx, to)
	if err != nil {
		return err
	}
	if _, err := io.Copy(out, io.NewSectionReader(in, 0, in.Size())); err != nil {
		storage.Discard(out)
		return err
	}
	return out.Close()
}

func checkFormat(file storage.File, t *metastore.Table) error {
	buffer := make([]byte, 5)
	n, err := file.ReadAt(buffer, 0)
	if err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	head, wantParquet := string(buffer[:n]), t.InputFormat == metastore.ParquetInputFormat
	if wantParquet && n > 0 && !strings.HasPrefix(head, "PAR1") {
		return errors.New("the table is stored as Parquet, and the file is not: load it into a text table, and INSERT from there")
	}
	for magic, format := range map[string]string{"PAR1\x15": "Parquet", "SEQ\x06": "SequenceFile", "Obj\x01": "Avro", "RCF\x01": "RCFile"} {
		if !wantParquet && strings.HasPrefix(head, magic) {
			return fmt.Errorf("the table is stored as text, and the file as %s", format)
		}
	}
	return nil
}
