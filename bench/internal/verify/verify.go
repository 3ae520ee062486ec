// Package verify checks the outputs of the benchmark's programs. It shares no code with Quern.
// A path is a file, or a folder whose part-* files are read in the order of their names.
package verify

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"hash/maphash"
	"os"
	"path/filepath"
	"strconv"
)

// SameLines checks that two paths have the same lines, in any order.
func SameLines(got, want string) error {
	seed := maphash.MakeSeed()
	var counts, sums [2]uint64
	for i, path := range []string{got, want} {
		err := eachLine(path, func(line []byte) error {
			counts[i]++
			sums[i] += maphash.Bytes(seed, line)
			return nil
		})
		if err != nil {
			return err
		}
	}
	if counts[0] != counts[1] {
		return fmt.Errorf("%d lines, want %d", counts[0], counts[1])
	}
	if sums[0] != sums[1] {
		return errors.New("as many lines as expected, but other ones")
	}
	return nil
}

// EachNumberOnce checks for one line "k<tab>k" for every k from 0 up to n, in any order.
func EachNumberOnce(path string, n int) error {
	seen, count := make([]uint64, n/64+1), 0
	err := eachLine(path, func(line []byte) error {
		key, value, _ := bytes.Cut(line, []byte("\t"))
		k, err := strconv.Atoi(string(key))
		if err != nil || k < 0 || k >= n || !bytes.Equal(key, value) {
			return fmt.Errorf("unexpected line %q", line)
		}
		if seen[k/64]&(1<<(k%64)) != 0 {
			return fmt.Errorf("key %d comes twice", k)
		}
		seen[k/64] |= 1 << (k % 64)
		count++
		return nil
	})
	if err == nil && count != n {
		return fmt.Errorf("%d keys, want %d", count, n)
	}
	return err
}

// Text checks that a path has just the given lines.
func Text(path, want string) error {
	var got []byte
	err := eachLine(path, func(line []byte) error {
		got = append(append(got, line...), '\n')
		return nil
	})
	if err == nil && string(got) != want {
		return fmt.Errorf("got %.200q, want %.200q", got, want)
	}
	return err
}

func eachLine(path string, use func(line []byte) error) error {
	info, err := os.Stat(path)
	if err != nil {
		return err
	}
	if info.IsDir() {
		entries, err := os.ReadDir(path)
		for _, entry := range entries {
			if part, _ := filepath.Match("part-*", entry.Name()); part && err == nil {
				err = eachLine(filepath.Join(path, entry.Name()), use)
			}
		}
		return err
	}
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	lines := bufio.NewScanner(file)
	lines.Buffer(make([]byte, 1<<20), 0)
	for lines.Scan() {
		if err := use(lines.Bytes()); err != nil {
			return err
		}
	}
	return lines.Err()
}
