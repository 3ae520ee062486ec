// Package javaregexp runs regular expressions written in Java's syntax. It uses Go's linear-time engine where that
// can express the pattern, and a backtracking one for lookaround, back references and possessive quantifiers.
package javaregexp

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/dlclark/regexp2"
)

// backtrackingLimit turns a match that would take practically for ever into an error.
const backtrackingLimit = time.Minute

// Regexp is a compiled pattern.
type Regexp struct {
	linear       *regexp.Regexp
	backtracking *regexp2.Regexp
	groups       []string // each group's name, or ""; the first is the whole match
}

// Compile reads a pattern.
func Compile(pattern string) (*Regexp, error) {
	source, groups := translate(pattern)
	re := &Regexp{groups: groups}
	var err error
	if re.linear, err = regexp.Compile(source); err == nil {
		return re, nil
	}
	if re.backtracking, err = regexp2.Compile(source, regexp2.RE2); err != nil {
		return nil, fmt.Errorf("invalid regular expression %q: %w", pattern, err)
	}
	re.backtracking.MatchTimeout = backtrackingLimit
	return re, nil
}

// Find returns up to limit matches, or all if limit is negative.
// A match is the start and end offsets of each group, which are -1 for a group that took no part.
func (re *Regexp) Find(s string, limit int) ([][]int, error) {
	if re.linear != nil {
		return re.linear.FindAllStringSubmatchIndex(s, limit), nil
	}
	var offsets []int
	for offset := range s {
		offsets = append(offsets, offset)
	}
	offsets = append(offsets, len(s))
	var matches [][]int
	match, err := re.backtracking.FindStringMatch(s)
	for ; match != nil && len(matches) != limit; match, err = re.backtracking.FindNextMatch(match) {
		var bounds []int
		for _, group := range match.Groups() {
			if len(group.Captures) == 0 {
				bounds = append(bounds, -1, -1)
			} else {
				bounds = append(bounds, offsets[group.Index], offsets[group.Index+group.Length])
			}
		}
		matches = append(matches, bounds)
	}
	return matches, err
}

// Split returns the parts of s between matches: at most limit, or all if limit is negative.
func (re *Regexp) Split(s string, limit int) ([]string, error) {
	matches, err := re.Find(s, limit)
	var parts []string
	start := 0
	for _, match := range matches {
		if match[1] > 0 && len(parts)+1 != limit {
			parts, start = append(parts, s[start:match[0]]), match[1]
		}
	}
	return append(parts, s[start:]), err
}

// Replace replaces every match. In the replacement $1 and ${name} stand for groups, and a backslash quotes.
func (re *Regexp) Replace(s, replacement string) (string, error) {
	matches, err := re.Find(s, -1)
	var out []byte
	start := 0
	for _, match := range matches {
		out, start = append(out, s[start:match[0]]...), match[1]
		for rest := replacement; rest != ""; {
			switch {
			case rest[0] == '\\' && len(rest) > 1:
				out, rest = append(out, rest[1]), rest[2:]
			case rest[0] == '$':
				var group int
				if group, rest = re.reference(rest[1:]); group < 0 {
					return "", fmt.Errorf("a $ in the replacement %q names no group", replacement)
				}
				if match[2*group] >= 0 {
					out = append(out, s[match[2*group]:match[2*group+1]]...)
				}
			default:
				out, rest = append(out, rest[0]), rest[1:]
			}
		}
	}
	return string(append(out, s[start:]...)), err
}

// reference reads a group's name in braces, or the longest number that is a group. It gives -1 for neither.
func (re *Regexp) reference(text string) (group int, rest string) {
	if name, rest, ok := strings.Cut(text, "}"); ok && len(name) > 1 && name[0] == '{' {
		return slices.Index(re.groups, name[1:]), rest
	}
	group, rest = -1, text
	for end := 1; end <= len(text); end++ {
		n, err := strconv.ParseUint(text[:end], 10, 31)
		if err != nil || int(n) >= len(re.groups) {
			break
		}
		group, rest = int(n), text[end:]
	}
	return group, rest
}
