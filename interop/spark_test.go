//go:build interop

package interop

import (
	"crypto/md5"
	"fmt"
	"os/exec"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/quern-mr/quern/internal/harness"
	"github.com/quern-mr/quern/mapreduce"
)

// The data is that of spark_files.py. Its text fills several blocks of each codec.
const sparkRows = 40_000

type sparkRow struct {
	ID    int64    `parquet:"id"`
	Name  string   `parquet:"name"`
	Share *float64 `parquet:"share,optional"`
	Even  bool     `parquet:"even"`
	Pair  []int64  `parquet:"pair,list"`
}

func rowOf(id int64) sparkRow {
	row := sparkRow{ID: id, Name: fmt.Sprint("ñ", id), Even: id%2 == 0, Pair: []int64{id, id + 1}}
	if id%3 != 0 {
		row.Share = new(float64(id) / 4)
	}
	return row
}

func lineOf(id int64) string { return fmt.Sprintf("línea %d %x", id, md5.Sum(fmt.Append(nil, id))) }

func generate[T any](j *mapreduce.Job, of func(int64) T) mapreduce.Dataset[struct{}, T] {
	return mapreduce.Generate(j, sparkRows, func(_ *mapreduce.Task, first, end int64, emit func(struct{}, T)) error {
		for id := first; id < end; id++ {
			emit(struct{}{}, of(id))
		}
		return nil
	})
}

func runJob(t *testing.T, define func(*mapreduce.Job), args ...string) {
	t.Helper()
	_, err := mapreduce.Run(t.Context(), func(j *mapreduce.Job) error { define(j); return nil }, args...)
	harness.Check(t, err)
}

func TestFilesPassBetweenSparkAndQuern(t *testing.T) {
	dir := t.TempDir()
	ours := []string{"deflate", "gzip", "lz4", "none", "snappy"}
	for _, codec := range ours {
		runJob(t, func(j *mapreduce.Job) { mapreduce.WriteText(generate(j, lineOf), j.Output()) },
			"--output", filepath.Join(dir, "quern", codec), "--output-compression", codec)
	}
	runJob(t, func(j *mapreduce.Job) { mapreduce.WriteParquet(generate(j, rowOf), j.Output()) }, "--output", filepath.Join(dir, "quern", "parquet"))

	spark := exec.Command(python(t, pyspark), "spark_files.py", dir)
	spark.Env = append(spark.Environ(), "SPARK_LOCAL_IP=127.0.0.1")
	if read := strings.Fields(harness.Start(t, spark).Succeeds()); len(read) != len(ours)+1 {
		t.Errorf("Spark read only %v", read)
	}

	var lines []string
	for id := range int64(sparkRows) {
		lines = append(lines, lineOf(id)+"\n")
	}
	slices.Sort(lines)
	theirs, _ := filepath.Glob(filepath.Join(dir, "spark", "*"))
	if len(theirs) != 11 {
		t.Errorf("Spark wrote only %v", theirs)
	}
	for _, input := range theirs {
		t.Run(filepath.Base(input), func(t *testing.T) {
			output := filepath.Join(t.TempDir(), "lines")
			runJob(t, func(j *mapreduce.Job) {
				if strings.HasPrefix(filepath.Base(input), "parquet") {
					mapreduce.WriteText(mapreduce.Map(mapreduce.ReadParquet[sparkRow](j, input), checkRow), output)
					return
				}
				mapreduce.WriteText(mapreduce.Map(mapreduce.ReadLines(j, input), dropOffset), output)
			})
			if got := outputLines(t, output); !slices.Equal(got, lines) {
				t.Errorf("read %d rows, which are not the %d that were written", len(got), len(lines))
			}
		})
	}
}

func checkRow(_ *mapreduce.Task, _ int64, row sparkRow, emit func(struct{}, string)) error {
	if want := rowOf(row.ID); !reflect.DeepEqual(row, want) {
		return fmt.Errorf("read %+v, want %+v", row, want)
	}
	emit(struct{}{}, lineOf(row.ID))
	return nil
}

func dropOffset(_ *mapreduce.Task, _ int64, line []byte, emit func(struct{}, []byte)) error {
	emit(struct{}{}, line)
	return nil
}
