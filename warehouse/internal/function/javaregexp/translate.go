package javaregexp

import (
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"
)

// classes are the members of the character classes that only Java has.
var classes = map[string]string{
	`\p{Lower}`: `a-z`, `\p{Upper}`: `A-Z`, `\p{Alpha}`: `a-zA-Z`, `\p{Digit}`: `0-9`, `\p{Alnum}`: `a-zA-Z0-9`,
	`\p{Punct}`: `!-/:-@\x5b-\x60{-~`, `\p{Graph}`: `!-~`, `\p{Print}`: ` -~`, `\p{Blank}`: ` \t`, `\p{ASCII}`: `\x00-\x7f`,
	`\p{Cntrl}`: `\x00-\x1f\x7f`, `\p{XDigit}`: `0-9a-fA-F`, `\p{Space}`: ` \t-\r`, `\s`: ` \t-\r`, `\h`: ` \t\xa0`,
	`\p{javaLowerCase}`: `\p{Ll}`, `\p{javaUpperCase}`: `\p{Lu}`, `\p{IsAlphabetic}`: `\p{L}`,
}

var (
	escapePattern     = regexp.MustCompile(`^(?s)\\(?:[pPx]\{\w+\}|u[0-9a-fA-F]{4}|x[0-9a-fA-F]{2}|k<\w+>|Q.*?(?:\\E|$)|.)`)
	namedGroupPattern = regexp.MustCompile(`^\(\?<(\w+)>`)
	quantifierPattern = regexp.MustCompile(`^(?:[*+?]|\{\d+,?\d*\})[+?]?`)
)

type translator struct {
	out        string
	groups     []string
	openGroups []int // where in out each unclosed group starts
	atom       int   // where in out the latest atom starts
	classDepth int
}

// translate rewrites a pattern in the syntax that both engines share. Named groups become plain ones,
// because the backtracking engine would number them last.
func translate(pattern string) (source string, groups []string) {
	t := translator{groups: []string{""}}
	for pattern != "" {
		pattern = pattern[t.step(pattern):]
	}
	return t.out, t.groups
}

// step translates the first element of rest and returns its length.
func (t *translator) step(rest string) int {
	if quantifier := quantifierPattern.FindString(rest); quantifier != "" && t.classDepth == 0 {
		if greedy, possessive := strings.CutSuffix(quantifier, "+"); possessive && greedy != "" {
			t.out = t.out[:t.atom] + "(?>" + t.out[t.atom:] + greedy + ")"
		} else {
			t.out += quantifier
		}
		return len(quantifier)
	}
	if t.classDepth == 0 {
		t.atom = len(t.out)
	}
	if escape := escapePattern.FindString(rest); escape != "" {
		t.out += t.escape(escape)
		return len(escape)
	}
	_, width := utf8.DecodeRuneInString(rest)
	text := rest[:width]
	switch {
	case t.classDepth == 1 && strings.HasPrefix(rest, "&&[^"): // subtraction
		if end := strings.Index(rest, "]]"); end >= 0 {
			excluded, _ := translate("[" + rest[4:end+1])
			t.out, t.classDepth = t.out[:t.atom]+"(?:(?!"+excluded+")"+t.out[t.atom:]+"])", 0
			return end + 2
		}
	case text == "[":
		if t.classDepth++; t.classDepth > 1 { // a class inside a class adds its members
			text = ""
		}
	case text == "]" && t.classDepth > 0:
		if opened := t.out[t.atom:]; opened == "[" || opened == "[^" {
			text = `\]`
		} else if t.classDepth--; t.classDepth > 0 {
			text = ""
		}
	case t.classDepth > 0:
	case text == "(":
		t.openGroups = append(t.openGroups, len(t.out))
		if named := namedGroupPattern.FindStringSubmatch(rest); named != nil {
			t.groups, width = append(t.groups, named[1]), len(named[0])
		} else if strings.HasPrefix(rest, "(?") {
			text, width = "(?", 2
		} else {
			t.groups = append(t.groups, "")
		}
	case text == ")" && len(t.openGroups) > 0:
		last := len(t.openGroups) - 1
		t.atom, t.openGroups = t.openGroups[last], t.openGroups[:last]
	}
	t.out += text
	return width
}

func (t *translator) escape(escape string) string {
	if members, ok := classes[escape]; ok {
		if t.classDepth > 0 {
			return members
		}
		return "[" + members + "]"
	}
	switch letter := escape[1]; {
	case letter == 'P' && classes[`\p`+escape[2:]] != "" && t.classDepth == 0:
		return "[^" + classes[`\p`+escape[2:]] + "]"
	case (letter == 'p' || letter == 'P') && strings.HasPrefix(escape[2:], "{Is"):
		return escape[:3] + escape[5:]
	case letter == 'Q':
		return regexp.QuoteMeta(strings.TrimSuffix(escape[2:], `\E`))
	case letter == 'R':
		return `(?:\r\n|[\n-\r])`
	case letter == 'u' && len(escape) == 6:
		return `\x{` + escape[2:] + `}`
	case letter == 'k' && len(escape) > 2:
		return `\` + strconv.Itoa(slices.Index(t.groups, escape[3:len(escape)-1]))
	case letter >= utf8.RuneSelf:
		return escape[1:]
	}
	return escape
}
