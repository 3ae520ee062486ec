package parquetfile

import (
	"errors"
	"io"

	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/encoding"

	"github.com/quern-mr/quern/warehouse/internal/types"
	"github.com/quern-mr/quern/warehouse/internal/vector"
)

// leaf walks through the entries of one primitive column, page by page.
type leaf struct {
	column  *parquet.Column
	decoder *decoder
	pages   parquet.Pages

	page                     parquet.Page
	definitions, repetitions []byte
	dictionary               parquet.Dictionary
	// data holds the count values of the page, or those of its dictionary. They are decoded into values only at need.
	data   encoding.Values
	count  int
	values *vector.Vector
	// rows has for each entry of the page its place in data, or -1 for NULL. It may be the page's own memory.
	rows     []int32
	hasNulls bool
	at       int

	rowBuffer, picked []int32
}

func newLeaf(column *parquet.Column, t types.Type) (*leaf, error) {
	d, err := newDecoder(column.Type(), t)
	return &leaf{column: column, decoder: d}, err
}

func (l *leaf) start(group parquet.RowGroup) {
	l.pages = group.ColumnChunks()[l.column.Index()].Pages()
	l.dictionary, l.rows, l.at = nil, nil, 0
}

func (l *leaf) close() {
	l.releasePage()
	if l.pages != nil {
		l.pages.Close()
		l.pages = nil
	}
}

func (l *leaf) releasePage() {
	if l.page != nil {
		parquet.Release(l.page)
		l.page = nil
	}
}

// more reports whether the row group has another entry, and makes it current.
func (l *leaf) more() (bool, error) {
	for l.at == len(l.rows) {
		l.releasePage()
		page, err := l.pages.ReadPage()
		if errors.Is(err, io.EOF) {
			return false, nil
		}
		if err != nil {
			return false, err
		}
		l.load(page)
	}
	return true, nil
}

// need is more where the row count promises an entry.
func (l *leaf) need() error {
	more, err := l.more()
	if !more && err == nil {
		return errors.New("it ends before its row group does")
	}
	return err
}

func (l *leaf) load(page parquet.Page) {
	l.page, l.definitions, l.repetitions = page, page.DefinitionLevels(), page.RepetitionLevels()
	entries, nulls, dictionary := int(page.NumValues()), int(page.NumNulls()), page.Dictionary()
	var indexes []int32
	if data := page.Data(); dictionary == nil {
		l.data, l.count, l.values = data, entries-nulls, nil
	} else if indexes = data.Int32(); dictionary != l.dictionary {
		l.data, l.count, l.values = dictionary.Page().Data(), dictionary.Len(), nil
	}
	l.dictionary, l.hasNulls, l.at = dictionary, nulls > 0, 0
	if dictionary != nil && nulls == 0 {
		l.rows = indexes[:entries]
		return
	}
	l.rowBuffer = vector.Resized(l.rowBuffer, entries)
	l.rows = l.rowBuffer
	present, next := byte(l.column.MaxDefinitionLevel()), int32(0)
	for i := range l.rows {
		row := next
		if nulls > 0 && l.definitions[i] != present {
			row = -1
		} else if next++; dictionary != nil {
			row = indexes[row]
		}
		l.rows[i] = row
	}
}

// decode makes values ready.
func (l *leaf) decode() (err error) {
	if l.values == nil {
		l.values, err = l.decoder.decode(l.data, l.count)
	}
	return err
}

func (l *leaf) definition() int {
	if len(l.definitions) == 0 {
		return 0
	}
	return int(l.definitions[l.at])
}

func (l *leaf) repetition() int { return int(l.repetitions[l.at]) }

// take returns the current entry boxed, and passes it.
func (l *leaf) take() (any, error) {
	row := l.rows[l.at]
	l.at++
	if err := l.decode(); err != nil || row < 0 {
		return nil, err
	}
	return l.values.Get(int(row)), nil
}

// gather appends some of the page's next count entries, or all if chosen is nil, and does not pass them.
func (l *leaf) gather(out *vector.Vector, count int, chosen []int32) error {
	rows := l.rows[l.at:][:count]
	if chosen != nil {
		l.picked = vector.Narrow(l.picked, rows, chosen)
		rows = l.picked
	}
	if l.decoder.gatherIntegers(out, l.data, rows) {
		if l.hasNulls || len(out.Nulls) > 0 {
			out.MarkNulls(rows)
		}
		return nil
	}
	err := l.decode()
	if err == nil {
		out.Gather(l.values, rows)
	}
	return err
}
