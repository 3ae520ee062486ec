package syntax

// Statement is a *Query, an *Insert, or a pointer to one of the statements in this file.
type Statement interface {
	Node
	statement()
}

// ColumnDef declares a column.
type ColumnDef struct {
	Pos
	Name    string
	Type    TypeName
	Comment string
}

// RowFormat is ROW FORMAT SERDE or DELIMITED. The options of DELIMITED become the
// properties that Hive stores for them, such as "field.delim", with SerDe "".
type RowFormat struct {
	Pos
	SerDe      string
	Properties map[string]string
}

// Format is the ROW FORMAT and STORED AS clauses; all of it is optional.
type Format struct {
	Pos
	Row                       *RowFormat
	StoredAs                  string // such as "textfile"
	InputFormat, OutputFormat string
}

// Buckets is CLUSTERED BY ... SORTED BY ... INTO n BUCKETS.
type Buckets struct {
	Columns []string
	SortBy  []SortColumn
	Count   int
}

// Advice is a key, or without a name SKEWED BY. Text is its definition as written. It is also an action of AlterTable.
type Advice struct {
	Pos
	Name, Text string
	Columns    []string
	// Parent and ParentColumns are what a foreign key refers to.
	Parent        TableName
	ParentColumns []string
}

// SortColumn is an entry of SORTED BY.
type SortColumn struct {
	Name       string
	Descending bool
}

// Explain is EXPLAIN statement.
type Explain struct {
	Pos
	Statement Statement
}

// Set is SET, SET key, or SET key=value.
type Set struct {
	Pos
	Key, Value string
	HasValue   bool
}

// Reset is RESET [keys].
type Reset struct {
	Pos
	Keys []string
}

// AddFiles is ADD FILE paths.
type AddFiles struct {
	Pos
	Paths []string
}

// ListFiles is LIST FILES.
type ListFiles struct{ Pos }

// DeleteFiles is DELETE FILE paths, which undoes ADD FILE: for all files if there are no paths.
type DeleteFiles struct {
	Pos
	Paths []string
}

// Use is USE database.
type Use struct {
	Pos
	Database string
}

// CreateDatabase is CREATE DATABASE.
type CreateDatabase struct {
	Pos
	Name, Comment, Location string
	IfNotExists             bool
	Properties              map[string]string
}

// AlterDatabase sets those of a database's attributes that are not empty.
type AlterDatabase struct {
	Pos
	Name, Owner, Location string
	Properties            map[string]string
}

// DropDatabase is DROP DATABASE.
type DropDatabase struct {
	Pos
	Name              string
	IfExists, Cascade bool
}

// CreateTable is CREATE TABLE, with Columns, Like or Query.
type CreateTable struct {
	Pos
	Table                            TableName
	Temporary, External, IfNotExists bool
	Columns, PartitionedBy           []ColumnDef
	Comment, Location                string
	Buckets                          *Buckets
	Advice                           []Advice
	Format                           Format
	Properties                       map[string]string
	Like                             *TableName
	Query                            *Query
}

// CreateView is CREATE VIEW, or ALTER VIEW ... AS with Replace and MustExist.
type CreateView struct {
	Pos
	View                            TableName
	Replace, MustExist, IfNotExists bool
	Columns                         []ColumnDef // without types
	PartitionedOn                   []string
	Comment                         string
	Properties                      map[string]string
	Query                           *Query
	Text                            string // the query as written
}

// DropTable is DROP TABLE or DROP VIEW.
type DropTable struct {
	Pos
	Table          TableName
	View, IfExists bool
}

// Truncate is TRUNCATE TABLE.
type Truncate struct {
	Pos
	Table     TableName
	Partition PartitionSpec
}

// CreateMacro is CREATE TEMPORARY MACRO.
type CreateMacro struct {
	Pos
	Name       string
	Parameters []ColumnDef
	Body       Expr
}

// DropMacro is DROP TEMPORARY MACRO.
type DropMacro struct {
	Pos
	Name     string
	IfExists bool
}

// Load is LOAD DATA.
type Load struct {
	Pos
	Path             string
	Local, Overwrite bool
	Table            TableName
	Partition        PartitionSpec
}

// Repair is MSCK [REPAIR] TABLE. With neither Add nor Drop it only reports.
type Repair struct {
	Pos
	Table     TableName
	Add, Drop bool
}

// Analyze is ANALYZE TABLE ... COMPUTE STATISTICS.
type Analyze struct {
	Pos
	Table              TableName
	Partition          PartitionSpec
	NoScan, ForColumns bool
	Columns            []string // nil for all
}

// Show lists "databases", "tables", "views", "functions", "partitions", "columns",
// "tblproperties", "table extended", "create table" or "create database".
type Show struct {
	Pos
	What      string
	Database  string
	Table     TableName
	Partition PartitionSpec
	Pattern   string // or the one property to show
}

// Describe describes a "table", "database" or "function". Name holds the last two.
type Describe struct {
	Pos
	What                string
	Extended, Formatted bool
	Name                string
	Table               TableName
	Partition           PartitionSpec
	Column              []string // a column and the path into it
}

// AlterTable is ALTER TABLE or ALTER VIEW. Action points to one of the structs below.
type AlterTable struct {
	Pos
	Table     TableName
	View      bool
	Partition PartitionSpec
	Action    any
}

// The actions of AlterTable.
type (
	// Rename is RENAME TO table.
	Rename struct{ To TableName }
	// RenamePartition is RENAME TO PARTITION.
	RenamePartition struct{ To PartitionSpec }
	// SetProperties is SET or UNSET TBLPROPERTIES.
	SetProperties struct {
		Set      map[string]string
		Unset    []string
		IfExists bool
	}
	// SetSerDe is SET SERDE, or SET SERDEPROPERTIES with SerDe "".
	SetSerDe struct{ RowFormat }
	// SetFormat is SET FILEFORMAT.
	SetFormat struct{ Format Format }
	// SetLocation is SET LOCATION.
	SetLocation struct{ Location string }
	// SetBuckets is CLUSTERED BY, NOT CLUSTERED (all empty), or INTO n BUCKETS (only Count).
	SetBuckets struct{ Buckets Buckets }
	// NotSorted is NOT SORTED.
	NotSorted struct{}
	// DropAdvice is DROP CONSTRAINT, or NOT SKEWED with Name "".
	DropAdvice struct{ Name string }
	// SetOwner is SET OWNER.
	SetOwner struct{ Owner string }
	// UnsetSerDeProperties is UNSET SERDEPROPERTIES.
	UnsetSerDeProperties struct{ Keys []string }
	// ExchangePartitions is EXCHANGE PARTITION ... WITH TABLE source.
	ExchangePartitions struct {
		Spec   PartitionSpec
		Source TableName
	}
	// UpdateStatistics is UPDATE STATISTICS [FOR COLUMN column] SET (figures).
	UpdateStatistics struct {
		Column  string
		Figures map[string]string
	}
	// Touch is TOUCH.
	Touch struct{}
	// AddColumns is ADD or REPLACE COLUMNS.
	AddColumns struct {
		Columns          []ColumnDef
		Replace, Cascade bool
	}
	// ChangeColumn is CHANGE COLUMN.
	ChangeColumn struct {
		Old, After     string
		New            ColumnDef
		First, Cascade bool
	}
	// ChangePartitionColumn is PARTITION COLUMN (name type).
	ChangePartitionColumn struct{ Column ColumnDef }
	// AddPartitions is ADD PARTITION; Locations has an entry, maybe "", for each spec.
	AddPartitions struct {
		Specs       []PartitionSpec
		Locations   []string
		IfNotExists bool
	}
	// DropPartitions is DROP PARTITION.
	DropPartitions struct {
		Specs    []PartitionSpec
		IfExists bool
	}
)

func (*Query) statement()          {}
func (*Insert) statement()         {}
func (*Explain) statement()        {}
func (*Set) statement()            {}
func (*Reset) statement()          {}
func (*AddFiles) statement()       {}
func (*ListFiles) statement()      {}
func (*DeleteFiles) statement()    {}
func (*Use) statement()            {}
func (*CreateDatabase) statement() {}
func (*AlterDatabase) statement()  {}
func (*DropDatabase) statement()   {}
func (*CreateTable) statement()    {}
func (*CreateView) statement()     {}
func (*DropTable) statement()      {}
func (*Truncate) statement()       {}
func (*CreateMacro) statement()    {}
func (*DropMacro) statement()      {}
func (*Load) statement()           {}
func (*Repair) statement()         {}
func (*Analyze) statement()        {}
func (*Show) statement()           {}
func (*Describe) statement()       {}
func (*AlterTable) statement()     {}
