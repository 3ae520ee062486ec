package syntax

import (
	"encoding/hex"
	"strconv"
	"strings"
)

// Binding strengths, weakest first.
const (
	orLevel = iota + 1
	andLevel
	notLevel
	comparisonLevel
	bitOrLevel
	bitAndLevel
	concatLevel
	sumLevel
	productLevel
	xorLevel
	unaryLevel
)

// infix returns the level and the canonical spelling of an operator, or level 0.
func infix(t token) (level int, op string) {
	if t.kind != wordToken && t.kind != symbolToken {
		return 0, ""
	}
	switch t.text {
	case "or":
		level = orLevel
	case "and":
		level = andLevel
	case "==":
		return comparisonLevel, "="
	case "!=":
		return comparisonLevel, "<>"
	case "regexp":
		return comparisonLevel, "rlike"
	case "!":
		return comparisonLevel, "not"
	case "=", "<>", "<", "<=", ">", ">=", "<=>", "like", "rlike", "not", "in", "between", "is":
		level = comparisonLevel
	case "|":
		level = bitOrLevel
	case "&":
		level = bitAndLevel
	case "||":
		level = concatLevel
	case "+", "-":
		level = sumLevel
	case "*", "/", "%", "div":
		level = productLevel
	case "^":
		level = xorLevel
	}
	return level, t.text
}

func (p *parser) expr() Expr { return p.exprFrom(orLevel) }

// exprFrom parses an expression whose operators bind at least as strongly as minLevel.
func (p *parser) exprFrom(minLevel int) Expr {
	defer p.restoreDepth(p.depth)
	p.deepen(nestingCost)
	var left Expr
	switch t := p.peek(); {
	case minLevel < unaryLevel && p.atBareInterval():
		left = p.intervalUnit(t.Pos, p.primary())
	case t.is("not", "!"):
		p.skip(1)
		left = &Unary{t.Pos, "not", p.exprFrom(notLevel)}
	case t.is("-", "+", "~"):
		p.skip(1)
		left = &Unary{t.Pos, t.text, p.exprFrom(unaryLevel)}
	default:
		left = p.selectors(p.primary())
	}
	for {
		level, op := infix(p.peek())
		if level < minLevel {
			return left
		}
		p.deepen(chainCost)
		left = p.operation(p.take().Pos, op, level, left)
	}
}

func (p *parser) operation(at Pos, op string, level int, left Expr) Expr {
	switch op {
	case "not":
		_, op = infix(token{kind: wordToken, text: p.expectAny("in", "like", "rlike", "regexp", "between")})
		return &Unary{at, "not", p.operation(at, op, level, left)}
	case "between":
		low := p.exprFrom(level + 1)
		p.expect("and")
		return &Between{at, left, low, p.exprFrom(level + 1)}
	case "in":
		if p.atSubquery() {
			return &In{Pos: at, Operand: left, Query: p.subquery()}
		}
		return &In{Pos: at, Operand: left, List: bracketed(p, p.expr)}
	case "like":
		if p.at("any", "(") || p.at("all", "(") {
			return p.likeSeveral(at, left)
		}
	case "is":
		negated := p.accept("not")
		var test Expr
		switch word := p.expectAny("null", "true", "false", "unknown", "distinct"); word {
		case "null", "unknown":
			test = &IsNull{at, left}
		case "distinct":
			p.expect("from")
			test, negated = &Binary{at, "<=>", left, p.exprFrom(level + 1)}, !negated
		default:
			test = &Binary{at, "<=>", left, &Literal{at, BooleanLiteral, word}}
		}
		if negated {
			return &Unary{at, "not", test}
		}
		return test
	}
	return &Binary{at, op, left, p.exprFrom(level + 1)}
}

// likeSeveral parses ANY (patterns) or ALL (patterns).
func (p *parser) likeSeveral(at Pos, left Expr) (result Expr) {
	op := map[string]string{"any": "or", "all": "and"}[p.take().text]
	for _, pattern := range bracketed(p, p.expr) {
		if test := (&Binary{at, "like", left, pattern}); result == nil {
			result = test
		} else {
			p.deepen(chainCost)
			result = &Binary{at, op, result, test}
		}
	}
	return result
}

func (p *parser) selectors(e Expr) Expr {
	for {
		switch at := p.pos(); {
		case p.accept("["):
			e = &Index{at, e, p.expr()}
			p.expect("]")
		case p.accept("."):
			quoted := p.peek().kind == quotedToken
			e = &Field{e.Position(), e, p.word(), quoted}
		default:
			return e
		}
		p.deepen(chainCost)
	}
}

func (p *parser) primary() Expr {
	t, next := p.peek(), p.ahead(1)
	switch {
	case t.kind == stringToken:
		return &Literal{t.Pos, StringLiteral, p.text()}
	case t.kind == numberToken:
		return number(p.take())
	case p.atSubquery():
		return &Subquery{t.Pos, p.subquery()}
	case t.is("("):
		items := bracketed(p, p.expr)
		if len(items) == 1 {
			return items[0]
		}
		return &Call{Pos: t.Pos, Name: "struct", Args: items, Bracketed: true}
	case t.kind == wordToken:
		if e := p.keywordExpr(); e != nil {
			return e
		}
	}
	switch {
	case !t.isName():
		p.unexpected("an expression")
	case next.is("("), next.is(".") && p.ahead(3).is("("):
		return p.call()
	}
	return &Name{t.Pos, p.name(), t.kind == quotedToken}
}

// keywordExpr parses the expressions that a keyword begins, or returns nil.
func (p *parser) keywordExpr() Expr {
	t, next := p.peek(), p.ahead(1)
	switch {
	case t.is("null"):
		return &Literal{p.take().Pos, NullLiteral, ""}
	case t.is("true", "false"):
		return &Literal{p.take().Pos, BooleanLiteral, t.text}
	case t.is("date") && next.kind == stringToken:
		return &Literal{p.take().Pos, DateLiteral, p.text()}
	case t.is("timestamp") && next.kind == stringToken:
		return &Literal{p.take().Pos, TimestampLiteral, p.text()}
	case t.is("_utf") && next.is("-") && p.ahead(2).text == "8":
		p.skip(3)
		if digits, ok := strings.CutPrefix(p.peek().text, "0x"); ok && p.peek().kind == wordToken {
			if text, err := hex.DecodeString(digits); err == nil {
				return &Literal{p.take().Pos, StringLiteral, string(text)}
			}
		}
		return &Literal{t.Pos, StringLiteral, p.text()}
	case t.is("current_date", "current_timestamp") && !next.is("("):
		return &Call{Pos: p.take().Pos, Name: t.text}
	case t.is("interval") && (next.kind == stringToken || next.kind == numberToken || next.is("(") || next.is("-") && p.ahead(2).kind == numberToken):
		return p.intervalUnit(p.take().Pos, p.exprFrom(unaryLevel))
	case t.is("case"):
		return p.caseExpr()
	case !next.is("("):
		return nil
	case p.accept("exists"):
		return &Exists{t.Pos, p.subquery()}
	case p.accept("cast", "("):
		cast := &Cast{Pos: t.Pos, Operand: p.expr()}
		p.expect("as")
		cast.Type = p.typeName()
		p.expect(")")
		return cast
	case p.accept("position", "("):
		call := &Call{Pos: t.Pos, Name: "locate", Args: []Expr{p.exprFrom(comparisonLevel + 1)}}
		p.expectAny("in", ",")
		call.Args = append(call.Args, list(p, p.expr)...)
		p.expect(")")
		return call
	case p.accept("extract", "("):
		field := p.expectAny("year", "quarter", "month", "week", "day", "dayofweek", "hour", "minute", "second")
		if field == "week" {
			field = "weekofyear"
		}
		p.expect("from")
		call := &Call{Pos: t.Pos, Name: field, Args: []Expr{p.expr()}}
		p.expect(")")
		return call
	}
	return nil
}

func number(t token) *Literal {
	digits := strings.TrimRight(t.text, "bdysl")
	kind := IntegerLiteral
	switch t.text[len(digits):] {
	case "y":
		kind = TinyIntLiteral
	case "s":
		kind = SmallIntLiteral
	case "l":
		kind = BigIntLiteral
	case "bd":
		kind = DecimalLiteral
	case "d":
		kind = DoubleLiteral
	default:
		if strings.ContainsAny(digits, ".e") {
			kind = NumberLiteral
		}
	}
	return &Literal{t.Pos, kind, digits}
}

// atBareInterval finds the 1 DAY of d + 1 DAY. As in Hive, DAY is no alias there.
func (p *parser) atBareInterval() bool {
	unit := p.ahead(1)
	if t := p.peek(); t.is("(") {
		unit = p.ahead(p.closing() + 1)
	} else if t.kind != numberToken && t.kind != stringToken {
		return false
	}
	return unit.is(intervalUnits()...)
}

func intervalUnits() []string {
	return []string{"year", "month", "day", "hour", "minute", "second", "years", "months", "days", "hours", "minutes", "seconds"}
}

func (p *parser) intervalUnit(at Pos, value Expr) Expr {
	interval := &Interval{Pos: at, Value: value}
	switch {
	case p.accept("year", "to", "month"):
		interval.Unit = "year to month"
	case p.accept("day", "to", "second"):
		interval.Unit = "day to second"
	default:
		interval.Unit = strings.TrimSuffix(p.expectAny(intervalUnits()...), "s")
	}
	return interval
}

func (p *parser) caseExpr() Expr {
	c := &Case{Pos: p.take().Pos}
	if !p.at("when") {
		c.Operand = p.expr()
	}
	for len(c.Whens) == 0 || p.at("when") {
		p.expect("when")
		condition := p.expr()
		p.expect("then")
		c.Whens = append(c.Whens, When{condition, p.expr()})
	}
	if p.accept("else") {
		c.Else = p.expr()
	}
	p.expect("end")
	return c
}

func (p *parser) exprOrStar() Expr {
	at := p.pos()
	if p.accept("*") {
		return &Star{Pos: at}
	}
	for i := 0; i <= 2 && p.ahead(i).isName() && p.ahead(i+1).is("."); i += 2 {
		if p.ahead(i + 2).is("*") {
			star := &Star{at, p.ahead(i).text}
			p.skip(i + 3)
			return star
		}
	}
	return p.expr()
}

func (p *parser) call() *Call {
	c := &Call{Pos: p.pos(), Name: p.name()}
	if p.accept(".") {
		c.Name += "." + p.word()
	}
	p.expect("(")
	c.Distinct = p.acceptAny("distinct", "all") == "distinct"
	if !p.at(")") {
		c.Args = list(p, p.exprOrStar)
	}
	if c.Name == "floor" && p.accept("to") {
		c.Name += "_" + p.expectAny("year", "quarter", "month", "week", "day", "hour", "minute", "second")
	}
	c.IgnoreNulls = p.ignoreNulls()
	if p.accept("from") { // substring(s FROM start FOR length)
		if c.Args = append(c.Args, p.expr()); p.accept("for") {
			c.Args = append(c.Args, p.expr())
		}
	}
	p.expect(")")
	if c.IgnoreNulls = p.ignoreNulls() || c.IgnoreNulls; p.accept("over") {
		c.Over = p.window()
	}
	return c
}

func (p *parser) ignoreNulls() bool {
	return !p.accept("respect", "nulls") && p.accept("ignore", "nulls")
}

func (p *parser) window() *Window {
	w := &Window{Pos: p.pos()}
	if !p.accept("(") {
		w.Base = p.name()
		return w
	}
	if t := p.peek(); t.isName() && !t.is("partition", "distribute", "cluster", "order", "sort", "rows", "range") {
		w.Base = p.name()
	}
	if p.acceptAny("partition", "distribute", "cluster") != "" {
		clustered := p.tokens[p.index-1].is("cluster")
		p.expect("by")
		w.PartitionBy = keys(p, p.expr)
		if clustered {
			for _, key := range w.PartitionBy {
				w.OrderBy = append(w.OrderBy, OrderItem{Expr: key, NullsFirst: true})
			}
		}
	}
	if p.acceptAny("order", "sort") != "" {
		p.expect("by")
		w.OrderBy = keys(p, p.orderItem)
	}
	at := p.pos()
	if unit := p.acceptAny("rows", "range"); unit != "" {
		w.Frame = &Frame{Pos: at, Range: unit == "range", End: Bound{Kind: CurrentRow}}
		between := p.accept("between")
		w.Frame.Start = p.bound()
		if between {
			p.expect("and")
			w.Frame.End = p.bound()
		}
	}
	p.expect(")")
	return w
}

func (p *parser) bound() Bound {
	switch {
	case p.accept("current", "row"):
		return Bound{Kind: CurrentRow}
	case p.accept("unbounded", "preceding"):
		return Bound{Kind: UnboundedPreceding}
	case p.accept("unbounded", "following"):
		return Bound{Kind: UnboundedFollowing}
	}
	offset := p.integer()
	if p.expectAny("preceding", "following") == "preceding" {
		return Bound{Preceding, offset}
	}
	return Bound{Following, offset}
}

func (p *parser) orderItem() OrderItem {
	item := OrderItem{Expr: p.expr(), Descending: p.acceptAny("asc", "desc") == "desc"}
	item.NullsFirst = !item.Descending
	if p.accept("nulls") {
		item.NullsFirst = p.expectAny("first", "last") == "first"
	}
	return item
}

// keys parses the list after BY, which Hive allows in brackets as a whole.
func keys[T any](p *parser, item func() T) []T {
	if p.at("(") && !p.atSubquery() {
		after := p.ahead(p.closing() + 1)
		if level, _ := infix(after); level == 0 && !after.is(",", ".", "[", "asc", "desc", "nulls") {
			return bracketed(p, item)
		}
	}
	return list(p, item)
}

func (p *parser) typeName() TypeName {
	at, cased := p.pos(), p.typeText()
	return TypeName{at, strings.ToLower(cased), cased}
}

func (p *parser) typeText() (text string) {
	defer p.restoreDepth(p.depth)
	p.deepen(nestingCost)
	if p.peek().kind != wordToken {
		p.unexpected("a type")
	}
	switch text = p.take().text; text {
	case "integer":
		text = "int"
	case "dec", "numeric":
		text = "decimal"
	case "double":
		p.accept("precision")
	case "array", "map", "struct", "uniontype":
		p.expect("<")
		members := list(p, func() string {
			if text != "struct" {
				return p.typeText()
			}
			t := p.peek()
			p.word()
			p.expect(":")
			field := p.source[t.start:t.end] + ":" + p.typeText()
			p.textAfter("comment")
			return field
		})
		p.expect(">")
		text += "<" + strings.Join(members, ",") + ">"
		return text
	}
	if p.at("(") {
		sizes := bracketed(p, func() string { return strconv.FormatInt(p.integer(), 10) })
		text += "(" + strings.Join(sizes, ",") + ")"
	}
	return text
}
