package syntax

import (
	"math"
	"slices"
	"strconv"
	"strings"
)

func (t token) startsQuery() bool { return t.is("select", "from", "with") }

// atSubquery tells (query) from (expression) and from (joined tables).
func (p *parser) atSubquery() bool {
	if !p.peek().is("(") {
		return false
	}
	start := p.index
	defer func() { p.index = start }()
	for p.index++; p.peek().is("(") && p.index-start <= maxDepth/nestingCost; p.index++ {
		if !p.ahead(p.closing()+1).is(")", "union", "intersect", "except", "minus", "order", "limit") {
			return false
		}
	}
	return p.peek().startsQuery() || p.at("values", "(") || p.peek().is("map", "reduce") && p.ahead(1).isName()
}

func (p *parser) subquery() *Query {
	p.expect("(")
	q := p.query()
	p.expect(")")
	return q
}

func (p *parser) query() *Query {
	defer p.restoreDepth(p.depth)
	p.deepen(nestingCost)
	q := &Query{Pos: p.pos(), With: p.with()}
	q.Body = p.setOperations(p.operand())
	return q
}

func (p *parser) with() []CTE {
	if !p.accept("with") {
		return nil
	}
	return list(p, func() CTE {
		cte := CTE{Pos: p.pos(), Name: p.name(), Columns: p.columnNames()}
		p.expect("as")
		cte.Query = p.subquery()
		return cte
	})
}

// columnNames parses an optional list of names in brackets.
func (p *parser) columnNames() []string {
	if p.at("(") {
		return bracketed(p, p.name)
	}
	return nil
}

func (p *parser) values() *Values {
	return &Values{p.take().Pos, list(p, func() []Expr { return bracketed(p, p.expr) })}
}

func (p *parser) operand() QueryBody {
	switch {
	case p.at("values"):
		return p.values()
	case p.at("("):
		return p.subquery()
	case p.accept("from"):
		return p.selectBlock(p.tables())
	}
	return p.selectBlock(nil)
}

// setOperations parses what follows a query's first operand. As in Hive, all operators bind equally.
func (p *parser) setOperations(body QueryBody) QueryBody {
	defer p.restoreDepth(p.depth)
	last := body
	for p.at("union") || p.at("intersect") || p.at("except") || p.at("minus") {
		p.deepen(chainCost)
		t := p.take()
		if s, ok := last.(*Select); ok && s.isArranged() {
			p.fail(t, "a query with ORDER, SORT, DISTRIBUTE or CLUSTER BY or LIMIT needs brackets before %s", strings.ToUpper(t.text))
		}
		if t.text == "minus" {
			t.text = "except"
		}
		all := p.acceptAny("all", "distinct") == "all"
		last = p.operand()
		body = &SetOperation{t.Pos, t.text, all, body, last}
	}
	at := body.Position()
	outer := &Select{Pos: at, Items: []SelectItem{{Expr: &Star{Pos: at}}}, From: &DerivedTable{at, &Query{Pos: at, Body: body}, "_u", nil}}
	if s, ok := last.(*Select); !ok {
		p.ordering(outer)
	} else if last != body {
		outer.OrderBy, outer.ClusterBy, outer.DistributeBy, outer.SortBy, outer.Limit = s.OrderBy, s.ClusterBy, s.DistributeBy, s.SortBy, s.Limit
		s.OrderBy, s.ClusterBy, s.DistributeBy, s.SortBy, s.Limit = nil, nil, nil, nil, nil
	}
	if !outer.isArranged() {
		return body
	}
	return outer
}

func (s *Select) isArranged() bool {
	return s.OrderBy != nil || s.ClusterBy != nil || s.DistributeBy != nil || s.SortBy != nil || s.Limit != nil
}

// selectBlock parses from SELECT on; from is not nil if the FROM clause came first.
func (p *parser) selectBlock(from TableExpr) *Select {
	s := &Select{Pos: p.pos()}
	if p.expectAny("select", "map", "reduce") != "select" {
		p.transform(s, list(p, p.exprOrStar))
	} else {
		if p.peek().kind == hintToken {
			s.Hints = parseHints(p.take().text)
		}
		s.Distinct = p.acceptAny("all", "distinct") == "distinct"
		if p.at("transform", "(") {
			p.skip(1)
			p.transform(s, bracketed(p, p.exprOrStar))
		} else {
			s.Items = list(p, p.selectItem)
		}
	}
	if from != nil {
		s.From = p.lateralViews(from)
	} else if p.accept("from") {
		s.From = p.tables()
	}
	if p.accept("where") {
		s.Where = p.expr()
	}
	if p.at("group") {
		s.GroupBy = p.groupBy()
	}
	if p.accept("having") {
		s.Having = p.expr()
	}
	p.namedWindows(s)
	p.ordering(s)
	return s
}

func (p *parser) namedWindows(s *Select) {
	if p.accept("window") {
		for more := true; more; more = p.accept(",") {
			at, name := p.pos(), p.name()
			if slices.ContainsFunc(s.Windows, func(w NamedWindow) bool { return w.Name == name }) {
				p.fail(at, "the window %q is defined twice", name)
			}
			p.expect("as")
			s.Windows = append(s.Windows, NamedWindow{name, p.window()})
		}
	}
}

func (p *parser) by(keyword string) bool {
	found := p.accept(keyword)
	if found {
		p.expect("by")
	}
	return found
}

func (p *parser) ordering(s *Select) {
	if p.by("order") {
		s.OrderBy = keys(p, p.orderItem)
	}
	if p.by("cluster") {
		s.ClusterBy = keys(p, p.expr)
	}
	if p.by("distribute") {
		s.DistributeBy = keys(p, p.expr)
	}
	if p.by("sort") {
		s.SortBy = keys(p, p.orderItem)
	}
	p.namedWindows(s)
	if p.accept("limit") {
		s.Limit = &Limit{Count: p.integer()}
		if p.accept(",") {
			s.Limit = &Limit{s.Limit.Count, p.integer()}
		} else if p.accept("offset") {
			s.Limit.Offset = p.integer()
		}
	}
}

// parseHints never fails, since a hint is only advice.
func parseHints(text string) []Hint {
	var hints []Hint
	inside := false
	for _, t := range newParser(text).tokens {
		switch {
		case t.is("(", ")"):
			inside = t.text == "(" && hints != nil
		case t.isName() && inside:
			last := &hints[len(hints)-1]
			last.Args = append(last.Args, t.text)
		case t.isName():
			hints = append(hints, Hint{Name: t.text})
		}
	}
	return hints
}

func (p *parser) selectItem() SelectItem {
	item := SelectItem{Expr: p.exprOrStar()}
	if _, isStar := item.Expr.(*Star); isStar {
		return item
	}
	if p.at("as", "(") {
		p.skip(1)
		item.Aliases = bracketed(p, p.name)
	} else if alias := p.alias(); alias != "" {
		item.Aliases = []string{alias}
	}
	return item
}

func (p *parser) transform(s *Select, inputs []Expr) {
	for _, input := range inputs {
		s.Items = append(s.Items, SelectItem{Expr: input})
	}
	t := &Transform{Pos: s.Pos, InFormat: p.rowFormat(), RecordWriter: p.textAfter("recordwriter")}
	p.expect("using")
	t.Command = p.text()
	column := func() ColumnDef {
		c := ColumnDef{Pos: p.pos(), Name: p.name()}
		if p.atBareAlias() && !p.at("recordreader") || p.at("map", "<") {
			c.Type = p.typeName()
		}
		return c
	}
	if p.accept("as") {
		if p.at("(") {
			t.Columns = bracketed(p, column)
		} else {
			t.Columns = list(p, column)
		}
	}
	t.OutFormat, t.RecordReader = p.rowFormat(), p.textAfter("recordreader")
	s.Transform = t
}

func (p *parser) groupBy() *GroupBy {
	g := &GroupBy{Pos: p.pos()}
	p.expect("group", "by")
	switch {
	case p.at("rollup", "("), p.at("cube", "("):
		g.Cube = p.take().text == "cube"
		g.Rollup, g.Exprs = !g.Cube, bracketed(p, p.expr)
		return g
	case p.accept("(", ")"), p.at("grouping", "sets"):
	default:
		g.Exprs = keys(p, p.expr)
	}
	if p.accept("with") {
		g.Cube = p.expectAny("rollup", "cube") == "cube"
		g.Rollup = !g.Cube
	}
	if p.accept("grouping", "sets") {
		g.Sets = bracketed(p, func() []Expr {
			if p.at("(") && p.ahead(p.closing()+1).is(",", ")") {
				return bracketedOrEmpty(p, p.expr)
			}
			return []Expr{p.expr()}
		})
	}
	return g
}

func (p *parser) tables() TableExpr {
	defer p.restoreDepth(p.depth)
	p.deepen(nestingCost)
	left := p.lateralViews(p.table())
	for {
		join := &Join{Pos: p.pos(), Left: left}
		if !p.accept(",") {
			switch side := p.acceptAny("inner", "cross", "left", "right", "full"); {
			case side == "" && !p.at("join"):
				return left
			case side == "left" && p.accept("semi"):
				join.Kind = LeftSemiJoin
			case side == "left" && p.accept("anti"):
				join.Kind = LeftAntiJoin
			case side == "left":
				join.Kind = LeftJoin
			case side == "right":
				join.Kind = RightJoin
			case side == "full":
				join.Kind = FullJoin
			}
			p.accept("outer")
			p.expect("join")
		}
		p.deepen(chainCost)
		join.Right = p.lateralViews(p.table())
		if p.accept("on") {
			join.On = p.expr()
		} else if p.accept("using") {
			join.Using = bracketed(p, p.name)
		}
		left = p.lateralViews(join)
	}
}

func (p *parser) lateralViews(source TableExpr) TableExpr {
	for at := p.pos(); p.accept("lateral"); at = p.pos() {
		p.deepen(chainCost)
		p.expect("view")
		view := &LateralView{Pos: at, Source: source, Outer: p.accept("outer"), Call: p.call()}
		if p.atBareAlias() {
			view.Alias = p.name()
		}
		if p.accept("as") {
			view.Columns = list(p, p.name)
		}
		source = view
	}
	return source
}

func (p *parser) table() TableExpr {
	at := p.pos()
	if p.accept("uniquejoin") {
		return &UniqueJoin{at, list(p, p.uniqueJoinTable)}
	}
	if p.atSubquery() {
		derived := &DerivedTable{at, p.subquery(), p.alias(), p.columnNames()}
		if derived.Alias == "" {
			p.unexpected("an alias for the subquery")
		}
		return derived
	}
	if p.accept("(") {
		joined := p.tables()
		p.expect(")")
		return joined
	}
	ref := &TableRef{Pos: at, Table: p.tableName()}
	if p.at("(", "on") {
		p.unsupported("a partitioned table function")
	}
	if p.at("(") {
		ref.Properties = p.properties()
	}
	ref.Sample = p.sample()
	ref.Alias = p.alias()
	if ref.Sample == nil {
		ref.Sample = p.sample()
	}
	return ref
}

func (p *parser) uniqueJoinTable() UniqueJoinTable {
	preserve := p.accept("preserve")
	ref := &TableRef{Pos: p.pos(), Table: p.tableName(), Sample: p.sample(), Alias: p.alias()}
	return UniqueJoinTable{preserve, ref, bracketed(p, p.expr)}
}

func (p *parser) sample() *Sample {
	s := &Sample{Pos: p.pos()}
	if !p.accept("tablesample", "(") {
		return nil
	}
	switch t := p.peek(); {
	case p.accept("bucket"):
		s.Bucket = int(p.integer())
		p.expect("out", "of")
		s.OutOf = int(p.integer())
		if s.Bucket < 1 || s.Bucket > s.OutOf {
			p.fail(t, "there is no bucket %d out of %d", s.Bucket, s.OutOf)
		}
		if p.accept("on") {
			s.On = list(p, p.expr)
		}
	case t.kind == wordToken:
		unit := strings.IndexByte("bkmg", t.text[len(t.text)-1])
		count, err := strconv.ParseInt(t.text[:len(t.text)-1], 10, 64)
		if unit < 0 || err != nil || count > math.MaxInt64>>(10*unit) {
			p.unexpected("a size such as 100M")
		}
		p.skip(1)
		s.Kind, s.Count = SampleBytes, count<<(10*unit)
	case p.ahead(1).is("percent"):
		percent, err := strconv.ParseFloat(t.text, 64)
		if err != nil || t.kind != numberToken || percent > 100 {
			p.unexpected("a percentage from 0 to 100")
		}
		p.skip(2)
		s.Kind, s.Percent = SamplePercent, percent
	default:
		s.Kind, s.Count = SampleRows, p.integer()
		p.expect("rows")
	}
	p.expect(")")
	return s
}

func (p *parser) queryOrInsert() Statement {
	at, with := p.pos(), p.with()
	var from TableExpr
	if p.accept("from") {
		if from = p.tables(); !p.at("insert") {
			return &Query{at, with, p.setOperations(p.selectBlock(from))}
		}
	}
	if !p.at("insert") {
		return &Query{at, with, p.setOperations(p.operand())}
	}
	insert := &Insert{Pos: at, With: with, From: from}
	for insert.Targets == nil || from != nil && p.at("insert") {
		target := p.insertTarget()
		if at := p.pos(); from != nil {
			target.Query = &Query{Pos: at, Body: p.selectBlock(p.lateralViews(from))}
		} else {
			target.Query = p.query()
		}
		insert.Targets = append(insert.Targets, target)
	}
	return insert
}

func (p *parser) insertTarget() InsertTarget {
	t := InsertTarget{Pos: p.take().Pos, Overwrite: p.expectAny("into", "overwrite") == "overwrite"}
	if t.Overwrite && (p.at("local", "directory") || p.at("directory")) {
		t.Directory = &Directory{Local: p.accept("local"), Path: p.textAfter("directory"), Format: p.format()}
		return t
	}
	p.accept("table")
	t.Table, t.Partition, t.IfNotExists = p.tableName(), p.partition(), p.ifNotExists()
	if p.at("(") && !p.atSubquery() {
		t.Columns = bracketed(p, p.name)
	}
	return t
}

// partition parses an optional PARTITION clause.
func (p *parser) partition() PartitionSpec { return p.partitionWith("=", "==") }

func (p *parser) partitionWith(operators ...string) PartitionSpec {
	if !p.accept("partition") {
		return nil
	}
	return bracketed(p, func() PartitionValue {
		v := PartitionValue{Pos: p.pos(), Column: p.name(), Op: "="}
		if v.Dynamic = !p.peek().is(operators...); v.Dynamic {
			return v
		}
		_, v.Op = infix(p.take())
		if p.accept("-") {
			v.Value = "-"
		}
		literal, ok := p.primary().(*Literal)
		if !ok {
			p.fail(v, "the value of partition column %s must be a constant", v.Column)
		}
		if v.Value += literal.Value; literal.Kind == NullLiteral {
			v.Value = "__HIVE_DEFAULT_PARTITION__"
		}
		return v
	})
}
