package syntax

import "strings"

// Piece is one statement of a script, without its semicolon and the comments around it.
type Piece struct {
	Pos
	Text       string
	Terminated bool // false for a last statement that no semicolon ends
}

// Split cuts a script at the semicolons outside strings, quoted names and comments.
// It drops a byte order mark and empty statements, and reads CRLF and CR as line ends.
func Split(script string) []Piece {
	script = strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(strings.TrimPrefix(script, "\ufeff"))
	var pieces []Piece
	l := newLexer(script)
	for first := l.next(); first.kind != endToken; first = l.next() {
		end, t := first.start, first
		for ; t.kind != endToken && (t.kind != symbolToken || t.text != ";"); t = l.next() {
			end = t.end
			if t.kind == symbolToken && t.text == `\` && strings.HasPrefix(script[end:], ";") {
				end = l.next().end // SET values escape their semicolons
			}
		}
		if end > first.start {
			pieces = append(pieces, Piece{first.Pos, script[first.start:end], t.kind != endToken})
		}
	}
	return pieces
}

// Locate turns a position inside the piece into one inside its script.
func (p Piece) Locate(inside Pos) Pos {
	if inside.Line == 1 {
		inside.Column += p.Column - 1
	}
	inside.Line += p.Line - 1
	return inside
}

// OneLine returns a statement without its comments, and with spaces for the line ends between its words.
func OneLine(statement string) string {
	var line strings.Builder
	l := newLexer(statement)
	for t, end := l.next(), 0; t.kind != endToken; t, end = l.next(), t.end {
		if t.start > end && end > 0 {
			line.WriteByte(' ')
		}
		line.WriteString(strings.ReplaceAll(statement[t.start:t.end], "\n", `\n`))
	}
	return line.String()
}
