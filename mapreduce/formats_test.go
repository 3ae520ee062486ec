package mapreduce_test

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	mr "github.com/quern-mr/quern/mapreduce"
	"github.com/quern-mr/quern/mapreduce/mrtest"
)

type item struct {
	Name  string
	Price float64
}

type quoted struct{ io.Writer }

func (q quoted) Encode(_ int, it item) error {
	_, err := fmt.Fprintf(q, "%q %v ", it.Name, it.Price)
	return err
}

func (quoted) Close() error { return nil }

func decodeQuoted(_ *mr.Task, r io.Reader, emit func(int64, item)) error {
	data, err := io.ReadAll(r)
	var it item
	if _, scanErr := fmt.Sscanf(string(data), "%q %v", &it.Name, &it.Price); scanErr == nil {
		emit(0, it)
	}
	return err
}

func TestFormatsReadWhatTheyWrite(t *testing.T) {
	dir := mrtest.Run(t, func(job *mr.Job) error {
		in := rows(job, 2, func(i int) (int, item) { return i, item{"a,\t\"b\"", float64(i) / 2} })
		mr.WriteCSV(in, mr.CSV{Separator: '\t'}, job.Output()+"/tsv")
		mr.WriteJSON(in, job.Output()+"/json")
		mr.WriteParquet(in, job.Output()+"/parquet")
		mr.WriteWith(in, job.Output()+"/own", ".q", func(w io.Writer) (mr.Encoder[int, item], error) { return quoted{w}, nil })
		return nil
	}, "--reducers=2", "--output-compression=gzip").Dir
	result := run(t, func(job *mr.Job) mr.Dataset[struct{}, item] {
		all := mr.Union(mr.ReadCSV[item](job, mr.CSV{}, dir+"/tsv/*.csv.gz"), mr.ReadJSON[item](job, dir+"/json"),
			mr.ReadParquet[item](job, dir+"/parquet"), mr.ReadWith(job, decodeQuoted, dir+"/own/*.q.gz"))
		return mr.Map(all, func(_ *mr.Task, _ int64, it item, emit func(struct{}, item)) error { emit(struct{}{}, it); return nil })
	})
	both := "{a,\t\"b\" 0}\n{a,\t\"b\" 0.5}\n"
	equal(t, result.Parts, both, both, both, both)
}

func TestTasksShareAFileOfOnesOwnFormat(t *testing.T) {
	const recordSize, records = 1<<20 + 1, 13
	input := mrtest.File(t, strings.Repeat("x"+strings.Repeat("-", recordSize-1), records))
	result := run(t, func(job *mr.Job) mr.Dataset[int64, string] {
		return mr.ReadRanges(job, func(_ *mr.Task, r mr.Range, emit func(int64, string)) error {
			for i := (r.Start + recordSize - 1) / recordSize; i*recordSize < r.End; i++ {
				var first [1]byte
				if _, err := r.File.ReadAt(first[:], i*recordSize); err != nil {
					return err
				}
				emit(i, string(first[:]))
			}
			return nil
		}, input)
	})
	var want []string
	for i := range records {
		want = append(want, fmt.Sprint(i, "\tx"))
	}
	if equal(t, result.Lines(), want...); len(result.Parts) < 2 && runtime.GOMAXPROCS(0) > 1 {
		t.Error("one task read the whole file")
	}
}

func TestWholeFilesAndEncodings(t *testing.T) {
	input := mrtest.File(t, "caf\xe9\nau lait")
	equal(t, run(t, func(job *mr.Job) mr.Dataset[string, []byte] { return mr.ReadFiles(job, input) }).Parts, input+"\tcaf\xe9\nau lait\n")
	lines := run(t, func(job *mr.Job) mr.Dataset[int64, []byte] { return mr.ReadLines(job, input) }, "--encoding=latin1").Lines()
	equal(t, lines[:1], "0\tcafé")
}

func TestSkipBadRecords(t *testing.T) {
	first, second := mrtest.File(t, "1\noops\n2\n"), mrtest.File(t, "{\n")
	define := func(job *mr.Job) error {
		mr.WriteJSON(mr.Union(mr.ReadJSON[int](job, first), mr.ReadJSON[int](job, second)), job.Output())
		return nil
	}
	result := mrtest.Run(t, define, "--skip-bad-records=2")
	equal(t, result.Lines(), "1", "2")
	kept, err := os.ReadFile(filepath.Join(result.Dir, "_skipped", "part-00000"))
	if !strings.Contains(string(kept), first+"\t2\t") || !strings.Contains(string(kept), `"oops"`) || result.Counters["bad records skipped"] != 2 {
		t.Errorf("kept %q (%v), counters %v", kept, err, result.Counters)
	}
	fails(t, define, nil, "bad record at byte")
	// Each task is within the limit, but the job is not.
	fails(t, define, []string{"--skip-bad-records=1"}, "more bad records than --skip-bad-records 1")
}
