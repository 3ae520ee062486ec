// Package shuffle moves records from producers to consumers through sorted, partitioned files.
package shuffle

import "errors"

// Writer takes the records of one producer. It is for one goroutine.
type Writer struct{}

// Write adds a record to a partition. It copies key and value.
func (w *Writer) Write(partition int, key, value []byte) error { return errors.ErrUnsupported }

// Reader iterates over records. It is for one goroutine.
type Reader struct{}

// Next moves to the next record. After false, check Err.
func (r *Reader) Next() bool { return false }

// Key is valid until the next call of Next.
func (r *Reader) Key() []byte { return nil }

// Value is valid until the next call of Next.
func (r *Reader) Value() []byte { return nil }

// Err is the error that ended the records early, if any.
func (r *Reader) Err() error { return errors.ErrUnsupported }
