package syntax

import (
	"strings"
)

// skewed parses SKEWED BY, or returns nil.
func (p *parser) skewed() *Advice {
	start := p.peek()
	if !p.by("skewed") {
		return nil
	}
	advice := &Advice{Pos: start.Pos, Columns: bracketed(p, p.name)}
	p.expect("on")
	for _, value := range bracketed(p, p.expr) {
		count := 1
		if row, ok := value.(*Call); ok && row.Bracketed {
			count = len(row.Args)
		}
		if count != len(advice.Columns) {
			p.fail(value, "each skewed value needs %d part(s), one for each column", len(advice.Columns))
		}
	}
	p.accept("stored", "as", "directories")
	advice.Text = p.textFrom(start)
	return advice
}

func (p *parser) atConstraint() bool {
	return p.at("primary", "key") || p.at("foreign", "key") || p.at("unique", "(") ||
		p.at("constraint") && p.ahead(2).is("primary", "foreign", "unique")
}

func (p *parser) constraint() Advice {
	advice := Advice{Pos: p.pos()}
	if p.accept("constraint") {
		advice.Name = p.name()
	}
	start := p.peek()
	kind := p.expectAny("primary", "foreign", "unique")
	if kind != "unique" {
		p.expect("key")
	}
	if advice.Columns = bracketed(p, p.name); advice.Name == "" {
		advice.Name = kind + "_" + strings.Join(advice.Columns, "_")
	}
	if kind == "foreign" {
		p.expect("references")
		advice.Parent, advice.ParentColumns = p.tableName(), bracketed(p, p.name)
	}
	if !p.accept("disable") && !p.accept("not", "enforced") {
		p.fail(p.pos(), "a key is never checked, and must say so: add DISABLE NOVALIDATE")
	}
	p.accept("novalidate")
	p.acceptAny("rely", "norely")
	advice.Text = p.textFrom(start)
	return advice
}

// textFrom returns the source from a token up to the next one to be read, on one line.
func (p *parser) textFrom(start token) string {
	return OneLine(p.source[start.start:p.tokens[p.index-1].end])
}
