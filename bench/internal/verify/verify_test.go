package verify

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// output writes a job's folder, with a part for each piece of the text between bars.
func output(t *testing.T, text string) string {
	dir := t.TempDir()
	files := map[string]string{"_SUCCESS": "not output\n"}
	for i, part := range strings.Split(text, "|") {
		files[fmt.Sprint("part-", i)] = part
	}
	for name, content := range files {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(content), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	return dir
}

func judge(t *testing.T, check func(path string) error, right, wrong []string) {
	t.Helper()
	for _, text := range right {
		if err := check(output(t, text)); err != nil {
			t.Errorf("%q is refused: %v", text, err)
		}
	}
	for _, text := range wrong {
		if check(output(t, text)) == nil {
			t.Errorf("%q is accepted", text)
		}
	}
	if check(filepath.Join(t.TempDir(), "missing")) == nil {
		t.Error("a missing output is accepted")
	}
}

func TestSameLines(t *testing.T) {
	want := output(t, "a\t1\nb\t2\n")
	judge(t, func(path string) error { return SameLines(path, want) },
		[]string{"a\t1\nb\t2\n", "b\t2\n||a\t1\n"},
		[]string{"", "a\t1\n", "a\t2\nb\t1\n", "a\t1\na\t1\n", "a\t1\nb\t1\n|b\t1\n"})
}

func TestEachNumberOnce(t *testing.T) {
	judge(t, func(path string) error { return EachNumberOnce(path, 2) },
		[]string{"1\t1\n|0\t0\n"},
		[]string{"", "0\t0\n", "0\t0\n0\t0\n", "0\t0\n1\t2\n", "0\t0\n2\t2\n", "0\t0\n-1\t-1\n", "x\tx\n1\t1\n"})
}

func TestText(t *testing.T) {
	judge(t, func(path string) error { return Text(path, "1\n2\n") }, []string{"|1\n|2\n"}, []string{"", "2\n|1\n", "1\n2\n2\n"})
}

func TestAnswer(t *testing.T) {
	reference := output(t, "Peru\t37734107.00\t2.5522005853257337e+01\nx\tNULL\t0.0000000000000000e+00\n")
	const last = "x\tNULL\t0.0\n"
	judge(t, func(path string) error { return Answer(path, reference) },
		[]string{"Peru\t37734107.00\t25.522006\n" + last, "Peru\t37734107.00\t2.5522005853E1\n" + last},
		[]string{
			"", last, last + "Peru\t37734107.00\t25.522006\n",
			"peru\t37734107.00\t25.522006\n" + last,
			"Peru\t37734107.0000001\t25.522006\n" + last,
			"Peru\t37734107.00\t25.52201\n" + last,
			"Peru\t37734107.00\tNaN\n" + last,
			"Peru\t37734107.00\n" + last,
			"Peru\t37734107.00\t25.522006\nx\t0\t0\n",
			"Peru\t37734107.00\t25.522006\nx\tNULL\tNULL\n",
		})
}
