package thriftnet

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
)

// ReadPassword returns the first line of a file.
func ReadPassword(path string) (string, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return "", err
	}
	line, _, _ := strings.Cut(strings.TrimPrefix(string(data), "\ufeff"), "\n")
	if line = strings.TrimSuffix(line, "\r"); line == "" {
		return "", fmt.Errorf("the password file %s has no password in its first line", path)
	}
	return line, nil
}

// EnsurePassword is ReadPassword, but if the file is missing it first stores a random password
// there, for its owner's eyes only. Processes that race get the same one.
func EnsurePassword(path string) (string, error) {
	if password, err := ReadPassword(path); !errors.Is(err, fs.ErrNotExist) {
		return password, err
	}
	file, err := os.CreateTemp(filepath.Dir(path), ".password-*") // with mode 0600
	if err != nil {
		return "", err
	}
	defer os.Remove(file.Name())
	_, err = fmt.Fprintln(file, rand.Text())
	if err := errors.Join(err, file.Sync(), file.Close()); err != nil {
		return "", err
	}
	if err := os.Link(file.Name(), path); err != nil && !errors.Is(err, fs.ErrExist) {
		return "", err
	}
	return ReadPassword(path)
}
