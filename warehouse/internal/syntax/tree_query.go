package syntax

// Query is a whole query. As in Hive, the ordering clauses after the last operand of a
// set operation apply to its result: the parser makes that SELECT * FROM (operation) _u ORDER BY ...,
// so only a Select has such clauses.
type Query struct {
	Pos
	With []CTE
	Body QueryBody
}

// CTE is one entry of a WITH clause.
type CTE struct {
	Pos
	Name    string
	Columns []string
	Query   *Query
}

// QueryBody is a *Select, a *SetOperation, a *Values, or a *Query in parentheses.
type QueryBody interface {
	Node
	queryBody()
}

// SetOperation has the operator "union", "intersect" or "except".
type SetOperation struct {
	Pos
	Op          string
	All         bool
	Left, Right QueryBody
}

// Values is VALUES (...), ....
type Values struct {
	Pos
	Rows [][]Expr
}

// Select is one query block, written with SELECT or FROM first.
type Select struct {
	Pos
	Hints     []Hint
	Distinct  bool
	Items     []SelectItem // with Transform, the script's input
	Transform *Transform
	From      TableExpr // nil without FROM
	Where     Expr
	GroupBy   *GroupBy
	Having    Expr
	Windows   []NamedWindow

	OrderBy      []OrderItem
	ClusterBy    []Expr
	DistributeBy []Expr
	SortBy       []OrderItem
	Limit        *Limit
}

// Hint is one entry of /*+ ... */, such as mapjoin(a, b).
type Hint struct {
	Name string
	Args []string
}

// SelectItem has no alias, one, or several for a table function's AS (a, b).
type SelectItem struct {
	Expr    Expr
	Aliases []string
}

// Transform is TRANSFORM, MAP or REDUCE ... USING 'command'.
type Transform struct {
	Pos
	Command                    string
	Columns                    []ColumnDef // nil without AS; Type.Text is "" where no type is given
	InFormat, OutFormat        *RowFormat
	RecordWriter, RecordReader string
}

// GroupBy is a GROUP BY clause. With GROUPING SETS and no list before it, Exprs is empty.
type GroupBy struct {
	Pos
	Exprs        []Expr
	Rollup, Cube bool
	Sets         [][]Expr
}

// NamedWindow is one entry of a WINDOW clause.
type NamedWindow struct {
	Name   string
	Window *Window
}

// Limit is LIMIT [offset,] count.
type Limit struct{ Offset, Count int64 }

// TableExpr is a *TableRef, *DerivedTable, *Join, *UniqueJoin or *LateralView.
type TableExpr interface {
	Node
	tableExpr()
}

// TableName names a table or view. Database is "" for the current one.
type TableName struct {
	Pos
	Database, Name string
}

func (n TableName) String() string {
	if n.Database == "" {
		return n.Name
	}
	return n.Database + "." + n.Name
}

// TableRef reads a table, view or CTE. Alias is "" if none is given.
type TableRef struct {
	Pos
	Table      TableName
	Alias      string
	Sample     *Sample
	Properties map[string]string
}

// SampleKind is the form of a TABLESAMPLE clause.
type SampleKind int

// The forms of TABLESAMPLE.
const (
	SampleBucket  SampleKind = iota // BUCKET Bucket OUT OF OutOf [ON On]
	SamplePercent                   // Percent PERCENT
	SampleRows                      // Count ROWS
	SampleBytes                     // 100M, with Count in bytes
)

// Sample is a TABLESAMPLE clause. Bucket counts from 1.
type Sample struct {
	Pos
	Kind          SampleKind
	Bucket, OutOf int
	On            []Expr
	Percent       float64
	Count         int64
}

// DerivedTable is (query) alias [(columns)].
type DerivedTable struct {
	Pos
	Query   *Query
	Alias   string
	Columns []string
}

// JoinKind is the kind of a join.
type JoinKind int

// The kinds of join. A comma and CROSS JOIN are inner joins.
const (
	InnerJoin JoinKind = iota
	LeftJoin
	RightJoin
	FullJoin
	LeftSemiJoin
	LeftAntiJoin
)

// Join has On, Using or neither.
type Join struct {
	Pos
	Kind        JoinKind
	Left, Right TableExpr
	On          Expr
	Using       []string
}

// UniqueJoin matches all of its tables by their keys.
type UniqueJoin struct {
	Pos
	Tables []UniqueJoinTable
}

// UniqueJoinTable is [PRESERVE] table (keys). A preserved table's rows need no match.
type UniqueJoinTable struct {
	Preserve bool
	Table    *TableRef
	Keys     []Expr
}

// LateralView is source LATERAL VIEW [OUTER] call alias [AS columns].
type LateralView struct {
	Pos
	Source  TableExpr
	Outer   bool
	Call    *Call
	Alias   string
	Columns []string
}

// Insert writes the results of queries. In FROM x INSERT ... INSERT ..., From is x, and every
// target's Query.Body is a *Select whose From is that same node, or LateralViews over it.
type Insert struct {
	Pos
	With    []CTE
	From    TableExpr
	Targets []InsertTarget
}

// InsertTarget is a table, or a folder if Directory is not nil, and the query that fills it.
type InsertTarget struct {
	Pos
	Overwrite   bool
	Table       TableName
	Partition   PartitionSpec
	IfNotExists bool
	Columns     []string
	Directory   *Directory
	Query       *Query
}

// Directory is the target of INSERT OVERWRITE [LOCAL] DIRECTORY.
type Directory struct {
	Path   string
	Local  bool
	Format Format
}

// PartitionSpec is PARTITION (a = 1, b).
type PartitionSpec []PartitionValue

// PartitionValue is one entry of a PartitionSpec.
type PartitionValue struct {
	Pos
	Column  string
	Dynamic bool   // no value is given
	Op      string // "=", or in DROP PARTITION any comparison
	Value   string // the constant's text
}

func (*Query) queryBody()        {}
func (*SetOperation) queryBody() {}
func (*Values) queryBody()       {}
func (*Select) queryBody()       {}

func (*TableRef) tableExpr()     {}
func (*DerivedTable) tableExpr() {}
func (*Join) tableExpr()         {}
func (*UniqueJoin) tableExpr()   {}
func (*LateralView) tableExpr()  {}
