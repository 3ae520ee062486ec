package syntax

import "strings"

func (p *parser) statement() Statement {
	at := p.pos()
	switch {
	case p.at("select"), p.at("from"), p.at("with"), p.at("insert"), p.at("("), p.at("map"), p.at("reduce"), p.at("values"):
		return p.queryOrInsert()
	case p.accept("explain"):
		p.deepen(nestingCost)
		for p.acceptAny("extended", "formatted", "logical", "cbo", "vectorization", "only", "summary", "operator", "expression", "detail") != "" {
			continue // there is one form of plan
		}
		return &Explain{at, p.statement()}
	case p.accept("set"):
		key, value, hasValue := strings.Cut(p.rest(), "=")
		return &Set{at, strings.TrimSpace(key), strings.ReplaceAll(strings.TrimSpace(value), `\;`, ";"), hasValue}
	case p.accept("reset"):
		return &Reset{at, strings.Fields(p.rest())}
	case p.accept("add"):
		if p.acceptAny("file", "files") == "" {
			p.unsupported("adding anything but a FILE")
		}
		return &AddFiles{at, p.paths()}
	case p.accept("list", "file"), p.accept("list", "files"):
		return &ListFiles{at}
	case p.accept("delete", "file"), p.accept("delete", "files"):
		return &DeleteFiles{at, p.paths()}
	case p.accept("use"):
		return &Use{at, p.name()}
	case p.accept("create"):
		return p.create(at)
	case p.accept("alter"):
		return p.alter(at)
	case p.accept("drop"):
		return p.drop(at)
	case p.accept("show"):
		return p.show(at)
	case p.accept("describe"), p.accept("desc"):
		return p.describe(at)
	case p.accept("truncate"):
		p.accept("table")
		return &Truncate{at, p.tableName(), p.partition()}
	case p.accept("load"):
		p.expect("data")
		load := &Load{Pos: at, Local: p.accept("local")}
		p.expect("inpath")
		load.Path, load.Overwrite = p.text(), p.accept("overwrite")
		p.expect("into", "table")
		load.Table, load.Partition = p.tableName(), p.partition()
		return load
	case p.accept("msck"):
		repair := p.accept("repair")
		p.expect("table")
		table, mode := p.tableName(), p.acceptAny("add", "drop", "sync")
		if mode != "" {
			p.expect("partitions")
		}
		return &Repair{at, table, repair && mode != "drop", repair && (mode == "drop" || mode == "sync")}
	case p.accept("analyze"):
		p.expect("table")
		analyze := &Analyze{Pos: at, Table: p.tableName(), Partition: p.partition()}
		p.expect("compute", "statistics")
		analyze.NoScan = p.accept("noscan")
		if analyze.ForColumns = !analyze.NoScan && p.accept("for", "columns"); analyze.ForColumns && p.peek().isName() {
			analyze.Columns = list(p, p.name)
		}
		return analyze
	case p.peek().is("update", "delete", "merge", "grant", "revoke", "lock", "unlock", "export", "import", "dfs"):
		p.unsupported(strings.ToUpper(p.peek().text))
	}
	p.unexpected("a statement")
	return nil
}

// rest takes the remaining text as it is written, for the commands that are not SQL.
func (p *parser) rest() string {
	text := strings.TrimSpace(p.source[p.peek().start:])
	p.skip(len(p.tokens))
	if strings.HasSuffix(text, `\;`) {
		return text
	}
	return strings.TrimSuffix(text, ";")
}

func (p *parser) paths() []string {
	if p.peek().kind == stringToken {
		return []string{p.text()}
	}
	return strings.Fields(p.rest())
}

func (p *parser) ifExists() bool    { return p.accept("if", "exists") }
func (p *parser) ifNotExists() bool { return p.accept("if", "not", "exists") }
func (p *parser) cascade() bool     { return p.acceptAny("cascade", "restrict") == "cascade" }

func (p *parser) drop(at Pos) Statement {
	switch what := p.expectAny("table", "view", "database", "schema", "temporary"); what {
	case "table", "view":
		drop := &DropTable{Pos: at, View: what == "view", IfExists: p.ifExists(), Table: p.tableName()}
		p.accept("purge")
		return drop
	case "temporary":
		p.expect("macro")
		return &DropMacro{Pos: at, IfExists: p.ifExists(), Name: p.name()}
	}
	return &DropDatabase{Pos: at, IfExists: p.ifExists(), Name: p.name(), Cascade: p.cascade()}
}

func (p *parser) show(at Pos) Statement {
	if p.accept("conf") {
		return &Set{Pos: at, Key: p.text()}
	}
	if p.peek().is("locks", "transactions", "compactions", "index", "indexes", "grant", "roles") {
		p.unsupported("SHOW " + strings.ToUpper(p.peek().text))
	}
	if p.accept("table", "extended") {
		s := &Show{Pos: at, What: "table extended"}
		if p.acceptAny("from", "in") != "" {
			s.Database = p.name()
		}
		p.expect("like")
		s.Pattern, s.Partition = p.nameOrText(), p.partition()
		return s
	}
	s := &Show{Pos: at, What: p.expectAny("databases", "schemas", "tables", "views", "functions", "partitions", "columns", "tblproperties", "create")}
	switch s.What {
	case "schemas":
		s.What = "databases"
	case "partitions":
		s.Table, s.Partition = p.tableName(), p.partition()
		return s
	case "tblproperties":
		if s.Table = p.tableName(); p.accept("(") {
			s.Pattern = p.text()
			p.expect(")")
		}
		return s
	case "create":
		if p.expectAny("table", "database", "schema") == "table" {
			s.What, s.Table = "create table", p.tableName()
		} else {
			s.What, s.Database = "create database", p.name()
		}
		return s
	case "columns":
		p.expectAny("from", "in")
		if s.Table = p.tableName(); p.acceptAny("from", "in") != "" {
			s.Table.Database = p.name()
		}
	case "tables", "views":
		if p.acceptAny("from", "in") != "" {
			s.Database = p.name()
		}
	}
	if p.accept("like") || p.peek().kind == stringToken || p.peek().isName() {
		s.Pattern = p.nameOrText()
	}
	return s
}

func (p *parser) nameOrText() string {
	if p.peek().kind == stringToken {
		return p.text()
	}
	return p.word()
}

func (p *parser) describe(at Pos) Statement {
	d := &Describe{Pos: at, What: "table"}
	switch p.acceptAny("database", "schema", "function") {
	case "":
	case "function":
		d.What, d.Extended = "function", p.accept("extended")
		if p.peek().kind == symbolToken {
			d.Name = p.take().text
		} else {
			d.Name = strings.ToLower(p.nameOrText())
		}
		return d
	default:
		d.What, d.Extended, d.Name = "database", p.accept("extended"), p.name()
		return d
	}
	d.Extended, d.Formatted, d.Table, d.Partition = p.accept("extended"), p.accept("formatted"), p.tableName(), p.partition()
	for more := p.peek().isName(); more; more = p.accept(".") {
		if p.accept("$") {
			d.Column = append(d.Column, "$"+p.word()+"$")
			p.expect("$")
		} else {
			d.Column = append(d.Column, p.word())
		}
	}
	if d.Partition == nil {
		d.Partition = p.partition()
	}
	return d
}
