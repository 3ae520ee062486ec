// Package javatime formats and parses times with the patterns of Java's SimpleDateFormat, in the US locale.
package javatime

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"
)

const patternLetters = "GyYMLwWDdFEuaHkKhmsSzZX"

// field is a run of one pattern letter or, where letter is 0, literal text.
type field struct {
	letter  byte
	width   int
	literal string
}

// Pattern is a compiled pattern.
type Pattern []field

// Compile reads a pattern such as "yyyy-MM-dd'T'HH:mm".
func Compile(pattern string) (p Pattern, _ error) {
	quoted := false
	for rest := pattern; rest != ""; {
		width := 1
		switch c := rest[0]; {
		case strings.HasPrefix(rest, "''"):
			p, width = append(p, field{literal: "'"}), 2
		case c == '\'':
			quoted = !quoted
		case quoted || c|0x20 < 'a' || c|0x20 > 'z':
			p = append(p, field{literal: rest[:1]})
		case strings.IndexByte(patternLetters, c) < 0:
			return nil, fmt.Errorf("unknown letter %c in the time pattern %q", c, pattern)
		default:
			width = len(rest) - len(strings.TrimLeft(rest, rest[:1]))
			p = append(p, field{letter: c, width: width})
		}
		rest = rest[width:]
	}
	if quoted {
		return nil, fmt.Errorf("unclosed quote in the time pattern %q", pattern)
	}
	return p, nil
}

func (f field) isNumeric() bool {
	return f.letter != 0 && strings.IndexByte("GEazZX", f.letter) < 0 && (f.letter != 'M' && f.letter != 'L' || f.width < 3)
}

// Format prints t in its own zone.
func (p Pattern) Format(t time.Time) string {
	var out []byte
	for _, f := range p {
		switch {
		case f.letter == 0:
			out = append(out, f.literal...)
		case f.isNumeric():
			out = fmt.Appendf(out, "%0*d", f.width, f.number(t))
		default:
			out = t.AppendFormat(out, f.layout())
		}
	}
	return string(out)
}

// layout returns Go's layout for a field that is not a number.
func (f field) layout() string {
	switch f.letter {
	case 'G':
		return "AD"
	case 'a':
		return "PM"
	case 'z':
		return "MST"
	case 'Z':
		return "-0700"
	case 'X':
		return [...]string{"Z07", "Z0700", "Z07:00"}[min(f.width, 3)-1]
	}
	name := "January"
	if f.letter == 'E' {
		name = "Monday"
	}
	if f.width < 4 {
		return name[:3]
	}
	return name
}

func (f field) number(t time.Time) int {
	// Weeks start on Sunday, and the week that holds 1 January is the new year's first.
	saturday := t.AddDate(0, 0, int(time.Saturday-t.Weekday()))
	switch f.letter {
	case 'y', 'Y':
		if f.letter == 'Y' {
			t = saturday
		}
		if f.width == 2 {
			return t.Year() % 100
		}
		return t.Year()
	case 'M', 'L':
		return int(t.Month())
	case 'w':
		return (saturday.YearDay() + 6) / 7
	case 'W':
		return (t.Day() + int(time.Saturday-t.Weekday()) + 6) / 7
	case 'D':
		return t.YearDay()
	case 'd':
		return t.Day()
	case 'F':
		return (t.Day() + 6) / 7
	case 'u':
		return int(t.Weekday()+6)%7 + 1
	case 'H':
		return t.Hour()
	case 'k':
		return (t.Hour()+23)%24 + 1
	case 'K':
		return t.Hour() % 12
	case 'h':
		return (t.Hour()+11)%12 + 1
	case 'm':
		return t.Minute()
	case 's':
		return t.Second()
	}
	return t.Nanosecond() / 1e6
}

var zonePattern = regexp.MustCompile(`^(?:(?:GMT|UTC)?[+-]\d\d?(?::?\d\d)?|[A-Z]+)`)

// namedOffsets are the abbreviations that fix an offset whatever the date.
var namedOffsets = map[string]string{
	"EST": "-05", "EDT": "-04", "CST": "-06", "CDT": "-05", "MST": "-07", "MDT": "-06", "PST": "-08", "PDT": "-07", "CET": "+01", "CEST": "+02",
}

// Parse reads the start of text. It returns the clock's reading as a time in UTC, and the zone that the text names, if any.
// As in Java, a field that is out of range carries over into the next.
func (p Pattern) Parse(text string) (clock time.Time, zone string, ok bool) {
	return p.parse(text, false)
}

// ParseWhole is Parse for a text that has nothing more, and whose zone does not matter.
func (p Pattern) ParseWhole(text string) (time.Time, bool) {
	clock, _, ok := p.parse(text, true)
	return clock, ok
}

func (p Pattern) parse(text string, whole bool) (clock time.Time, zone string, ok bool) {
	var values ['z' + 1]int
	values['y'], values['M'], values['d'] = 1970, 1, 1
	for i, f := range p {
		if f.letter != 0 {
			text = strings.TrimLeft(text, " \t")
		}
		length := 0
		switch {
		case f.letter == 0 && strings.HasPrefix(text, f.literal):
			length = len(f.literal)
		case f.isNumeric():
			length = len(text) - len(strings.TrimLeft(text, "0123456789"))
			if i+1 < len(p) && p[i+1].isNumeric() {
				length = min(length, f.width)
			}
			n, err := strconv.ParseInt(text[:length], 10, 32)
			if err != nil {
				return clock, "", false
			}
			f.store(values[:], int(n), length)
		case strings.IndexByte("zZX", f.letter) >= 0:
			zone = zonePattern.FindString(text)
			if length = len(zone); namedOffsets[zone] != "" {
				zone = namedOffsets[zone]
			}
		case f.letter != 0:
			var n int
			n, length = f.matchName(text)
			f.store(values[:], n, length)
		}
		if length == 0 {
			return clock, "", false
		}
		text = text[length:]
	}
	hour := values['H'] + values['h']
	if values['H'] < 12 {
		hour += 12 * values['a']
	}
	return time.Date(values['y'], time.Month(values['M']), values['d'], hour, values['m'], values['s'], values['S']*1e6, time.UTC), zone, !whole || text == ""
}

func (f field) store(values []int, n, digits int) {
	switch f.letter {
	case 'y', 'Y':
		if values['y'] = n; f.width <= 2 && digits == 2 {
			values['y'] = 1950 + (n+50)%100
		}
	case 'L':
		values['M'] = n
	case 'D':
		values['d'] = n
	case 'k':
		values['H'] = n % 24
	case 'h', 'K':
		if values['h'] = n; n == 12 {
			values['h'] = 0
		}
	default:
		values[f.letter] = n
	}
}

// matchName finds the name, whole or in three letters, that text starts with. Its length is 0 if there is none.
func (f field) matchName(text string) (n, length int) {
	names := "- January February March April May June July August September October November December"
	switch f.letter {
	case 'G':
		names = "AD"
	case 'a':
		names = "AM PM"
	case 'E':
		names = "Sunday Monday Tuesday Wednesday Thursday Friday Saturday"
	}
	for n, name := range strings.Fields(names) {
		for _, form := range [...]string{name, name[:min(len(name), 3)]} {
			if form != "-" && len(text) >= len(form) && strings.EqualFold(text[:len(form)], form) {
				return n, len(form)
			}
		}
	}
	return 0, 0
}
