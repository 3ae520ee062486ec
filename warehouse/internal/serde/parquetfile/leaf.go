package parquetfile

import (
	"errors"
	"io"

	"github.com/parquet-go/parquet-go"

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
	// values holds the page's values, or those of its dictionary, which is decoded only once.
	values     *vector.Vector
	dictionary parquet.Dictionary
	// rows has for each entry of the page its place in values, or -1 for NULL.
	rows []int32
	at   int
}

func newLeaf(column *parquet.Column, t types.Type) (*leaf, error) {
	d, err := newDecoder(column.Type(), t)
	return &leaf{column: column, decoder: d}, err
}

func (l *leaf) start(group parquet.RowGroup) {
	l.pages = group.ColumnChunks()[l.column.Index()].Pages()
	l.dictionary, l.rows, l.at = nil, l.rows[:0], 0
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
		if err == nil {
			err = l.load(page)
		}
		if err != nil {
			return false, err
		}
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

func (l *leaf) load(page parquet.Page) (err error) {
	l.page, l.definitions, l.repetitions = page, page.DefinitionLevels(), page.RepetitionLevels()
	dictionary, data := page.Dictionary(), page.Data()
	switch {
	case dictionary == nil:
		l.values, err = l.decoder.decode(data, int(page.NumValues()-page.NumNulls()))
	case dictionary != l.dictionary:
		l.values, err = l.decoder.decode(dictionary.Page().Data(), dictionary.Len())
	}
	l.dictionary, l.rows, l.at = dictionary, l.rows[:0], 0
	var indexes []int32
	if dictionary != nil {
		indexes = data.Int32()
	}
	if dictionary != nil && page.NumNulls() == 0 {
		l.rows = append(l.rows, indexes[:page.NumValues()]...)
		return err
	}
	present, next := byte(l.column.MaxDefinitionLevel()), int32(0)
	for i := range int(page.NumValues()) {
		row := next
		if len(l.definitions) > 0 && l.definitions[i] != present {
			row = -1
		} else if next++; dictionary != nil {
			row = indexes[row]
		}
		l.rows = append(l.rows, row)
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
func (l *leaf) take() any {
	row := l.rows[l.at]
	if l.at++; row < 0 {
		return nil
	}
	return l.values.Get(int(row))
}

// read appends so many entries of a flat column.
func (l *leaf) read(out *vector.Vector, count int) error {
	for count > 0 {
		if err := l.need(); err != nil {
			return err
		}
		n := min(count, len(l.rows)-l.at)
		out.Gather(l.values, l.rows[l.at:l.at+n])
		l.at, count = l.at+n, count-n
	}
	return nil
}
