package syntax

import (
	"strings"
)

// maxBuckets is the number of bucket files that six-digit file names can tell apart.
const maxBuckets = 1_000_000

func (p *parser) create(at Pos) Statement {
	switch {
	case p.accept("database"), p.accept("schema"):
		return &CreateDatabase{Pos: at, IfNotExists: p.ifNotExists(), Name: p.name(), Comment: p.textAfter("comment"),
			Location: p.textAfter("location"), Properties: p.propertiesAfter("with", "dbproperties")}
	case p.at("view"), p.at("or", "replace"):
		view := &CreateView{Pos: at, Replace: p.accept("or", "replace")}
		p.expect("view")
		if view.IfNotExists, view.View = p.ifNotExists(), p.tableName(); view.Replace && view.IfNotExists {
			p.fail(at, "OR REPLACE cannot go with IF NOT EXISTS")
		}
		if p.at("(") {
			view.Columns = bracketed(p, func() ColumnDef { return ColumnDef{Pos: p.pos(), Name: p.name(), Comment: p.textAfter("comment")} })
		}
		view.Comment, view.Properties = p.textAfter("comment"), p.propertiesAfter("tblproperties")
		if p.accept("partitioned", "on") {
			view.PartitionedOn = bracketed(p, p.name)
		}
		p.expect("as")
		return p.viewQuery(view)
	case p.accept("temporary", "macro"):
		parameter := func() ColumnDef { return ColumnDef{Pos: p.pos(), Name: p.name(), Type: p.typeName()} }
		return &CreateMacro{at, p.name(), bracketedOrEmpty(p, parameter), p.expr()}
	case p.at("temporary", "function"), p.at("function"):
		p.unsupported("a function in Java")
	case p.at("index"):
		p.unsupported("an index")
	}
	return p.createTable(at)
}

func (p *parser) viewQuery(view *CreateView) *CreateView {
	start := p.peek().start
	view.Query = p.query()
	view.Text = p.source[start:p.tokens[p.index-1].end]
	return view
}

func (p *parser) createTable(at Pos) Statement {
	t := &CreateTable{Pos: at, Temporary: p.accept("temporary"), External: p.accept("external")}
	p.expect("table")
	t.IfNotExists, t.Table = p.ifNotExists(), p.tableName()
	if p.accept("like") {
		like := p.tableName()
		t.Like = &like
	} else {
		if p.accept("(") {
			for more := true; more; more = p.accept(",") {
				if p.atConstraint() {
					t.Advice = append(t.Advice, p.constraint())
				} else {
					t.Columns = append(t.Columns, p.column())
				}
			}
			p.expect(")")
		}
		t.Comment = p.textAfter("comment")
		if p.by("partitioned") {
			t.PartitionedBy = bracketed(p, p.column)
		}
		if p.at("clustered") {
			t.Buckets = p.buckets()
		}
		if skew := p.skewed(); skew != nil {
			t.Advice = append(t.Advice, *skew)
		}
	}
	t.Format, t.Location, t.Properties = p.format(), p.textAfter("location"), p.propertiesAfter("tblproperties")
	if t.Like == nil && p.accept("as") {
		t.Query = p.query()
	}
	return t
}

func (p *parser) column() ColumnDef {
	column := ColumnDef{Pos: p.pos(), Name: p.name(), Type: p.typeName()}
	if p.at("not", "null") || p.at("default") || p.at("check", "(") {
		p.unsupported("NOT NULL, DEFAULT or CHECK on a column")
	}
	column.Comment = p.textAfter("comment")
	return column
}

func (p *parser) buckets() *Buckets {
	p.expect("clustered", "by")
	b := &Buckets{Columns: bracketed(p, p.name)}
	if p.by("sorted") {
		b.SortBy = bracketed(p, func() SortColumn { return SortColumn{p.name(), p.acceptAny("asc", "desc") == "desc"} })
	}
	b.Count = p.bucketCount()
	return b
}

func (p *parser) bucketCount() int {
	p.expect("into")
	at, count := p.pos(), p.integer()
	if count < 1 || count > maxBuckets {
		p.fail(at, "the number of buckets must be from 1 to %d", maxBuckets)
	}
	p.expect("buckets")
	return int(count)
}

func (p *parser) properties() map[string]string {
	properties := map[string]string{}
	bracketed(p, func() string {
		key := p.text()
		p.expect("=")
		properties[key] = p.text()
		return key
	})
	return properties
}

func (p *parser) propertiesAfter(keywords ...string) map[string]string {
	if p.accept(keywords...) {
		return p.properties()
	}
	return nil
}

func (p *parser) format() Format {
	f := Format{Pos: p.pos(), Row: p.rowFormat()}
	if p.at("stored", "by") {
		p.unsupported("a storage handler")
	}
	if p.accept("stored") {
		p.expect("as")
		p.fileFormat(&f)
	}
	return f
}

func (p *parser) fileFormat(f *Format) {
	if !p.accept("inputformat") {
		f.StoredAs = p.name()
		return
	}
	f.InputFormat = p.text()
	p.expect("outputformat")
	f.OutputFormat = p.text()
	if p.accept("serde") {
		f.Row = &RowFormat{Pos: p.pos(), SerDe: p.text()}
	}
}

func (p *parser) rowFormat() *RowFormat {
	at := p.pos()
	if !p.accept("row", "format") {
		return nil
	}
	if p.expectAny("delimited", "serde") == "serde" {
		return &RowFormat{at, p.text(), p.propertiesAfter("with", "serdeproperties")}
	}
	properties := map[string]string{}
	option := func(property, first string, rest ...string) {
		if p.accept(first) {
			p.expect(rest...)
			properties[property] = p.text()
		}
	}
	option("field.delim", "fields", "terminated", "by")
	option("escape.delim", "escaped", "by")
	option("colelction.delim", "collection", "items", "terminated", "by") //nolint:misspell // Hive's spelling
	if p.at("map", "keys") {
		option("mapkey.delim", "map", "keys", "terminated", "by")
	}
	option("line.delim", "lines", "terminated", "by")
	option("serialization.null.format", "null", "defined", "as")
	if delimiter, ok := properties["field.delim"]; ok {
		properties["serialization.format"] = delimiter
	}
	if delimiter, ok := properties["line.delim"]; ok && delimiter != "\n" && delimiter != "10" {
		p.fail(at, `LINES TERMINATED BY only supports '\n'`)
	}
	return &RowFormat{Pos: at, Properties: properties}
}

func (p *parser) alter(at Pos) Statement {
	what := p.expectAny("table", "view", "database", "schema")
	if what == "database" || what == "schema" {
		a := &AlterDatabase{Pos: at, Name: p.name()}
		p.expect("set")
		switch p.expectAny("dbproperties", "owner", "location") {
		case "dbproperties":
			a.Properties = p.properties()
		case "owner":
			p.expectAny("user", "role")
			a.Owner = p.name()
		default:
			a.Location = p.text()
		}
		return a
	}
	a := &AlterTable{Pos: at, View: what == "view", Table: p.tableName()}
	if a.View && (p.accept("as") || p.peek().startsQuery()) {
		return p.viewQuery(&CreateView{Pos: at, View: a.Table, Replace: true, MustExist: true})
	}
	if p.accept("recover", "partitions") {
		return &Repair{Pos: at, Table: a.Table, Add: true}
	}
	if p.accept("partition", "column", "(") {
		a.Action = &ChangePartitionColumn{p.column()}
		p.expect(")")
		return a
	}
	if a.Partition = p.partition(); p.accept("touch") {
		if a.Action = new(Touch); a.Partition == nil {
			a.Partition = p.partition()
		}
		return a
	}
	a.Action = p.alterAction()
	return a
}

func (p *parser) alterAction() any {
	switch {
	case p.accept("rename"):
		if p.expect("to"); p.at("partition", "(") {
			return &RenamePartition{p.partition()}
		}
		return &Rename{p.tableName()}
	case p.accept("set"):
		return p.setAction()
	case p.accept("unset", "serdeproperties"):
		return &UnsetSerDeProperties{bracketed(p, p.text)}
	case p.accept("unset"):
		p.expect("tblproperties")
		return &SetProperties{IfExists: p.ifExists(), Unset: bracketed(p, p.text)}
	case p.at("clustered"):
		return &SetBuckets{*p.buckets()}
	case p.at("into"):
		return &SetBuckets{Buckets{Count: p.bucketCount()}}
	case p.accept("not", "clustered"):
		return &SetBuckets{}
	case p.accept("not", "sorted"):
		return &NotSorted{}
	case p.at("skewed"):
		return p.skewed()
	case p.accept("not", "skewed"):
		return &DropAdvice{}
	case p.accept("not", "stored", "as", "directories"):
		return &Touch{}
	case p.at("add", "constraint"):
		p.skip(1)
		return new(p.constraint())
	case p.accept("drop", "constraint"):
		return &DropAdvice{p.name()}
	case p.accept("exchange"):
		exchange := &ExchangePartitions{Spec: p.requiredPartition("=")}
		p.expect("with", "table")
		exchange.Source = p.tableName()
		return exchange
	case p.accept("update", "statistics"):
		update := &UpdateStatistics{}
		if p.accept("for", "column") {
			update.Column = p.name()
		}
		p.expect("set")
		update.Figures = p.properties()
		return update
	case p.peek().is("concatenate", "compact", "archive", "unarchive"):
		p.unsupported(strings.ToUpper(p.peek().text))
	case p.accept("add", "columns"):
		return &AddColumns{Columns: bracketed(p, p.column), Cascade: p.cascade()}
	case p.accept("replace", "columns"):
		return &AddColumns{Replace: true, Columns: bracketed(p, p.column), Cascade: p.cascade()}
	case p.accept("change"):
		p.accept("column")
		change := &ChangeColumn{Old: p.name(), New: p.column(), First: p.accept("first")}
		if p.accept("after") {
			change.After = p.name()
		}
		change.Cascade = p.cascade()
		return change
	case p.accept("add"):
		add := &AddPartitions{IfNotExists: p.ifNotExists()}
		for add.Specs == nil || p.accept(",") || p.at("partition") {
			add.Specs, add.Locations = append(add.Specs, p.requiredPartition("=", "==")), append(add.Locations, p.textAfter("location"))
		}
		return add
	case p.accept("drop"):
		drop := &DropPartitions{IfExists: p.ifExists()}
		drop.Specs = list(p, func() PartitionSpec { return p.requiredPartition("=", "==", "<>", "!=", "<", "<=", ">", ">=") })
		p.accept("ignore", "protection")
		p.accept("purge")
		return drop
	}
	p.unexpected("a change such as ADD, DROP, RENAME, CHANGE or SET")
	return nil
}

func (p *parser) requiredPartition(operators ...string) PartitionSpec {
	if !p.at("partition") {
		p.expect("partition")
	}
	return p.partitionWith(operators...)
}

func (p *parser) setAction() any {
	at := p.pos()
	switch p.expectAny("tblproperties", "serde", "serdeproperties", "fileformat", "location", "owner") {
	case "owner":
		p.expectAny("user", "role")
		return &SetOwner{p.name()}
	case "tblproperties":
		return &SetProperties{Set: p.properties()}
	case "serde":
		return &SetSerDe{RowFormat{at, p.text(), p.propertiesAfter("with", "serdeproperties")}}
	case "serdeproperties":
		return &SetSerDe{RowFormat{at, "", p.properties()}}
	case "fileformat":
		action := &SetFormat{Format{Pos: at}}
		p.fileFormat(&action.Format)
		return action
	}
	return &SetLocation{p.text()}
}
