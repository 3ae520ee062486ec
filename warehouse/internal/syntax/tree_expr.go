package syntax

// Expr is an expression. Parentheses leave no node.
type Expr interface {
	Node
	expr()
}

// LiteralKind says how a literal was written.
type LiteralKind int

// The kinds of literal, with what Literal.Value holds. Numbers have no sign: -1 is Unary.
const (
	NullLiteral      LiteralKind = iota
	BooleanLiteral               // "true" or "false"
	StringLiteral                // unescaped; adjacent strings are joined
	IntegerLiteral               // digits with no suffix, of any size
	TinyIntLiteral               // 1Y, without the suffix
	SmallIntLiteral              // 1S
	BigIntLiteral                // 1L
	DecimalLiteral               // 1.5BD
	NumberLiteral                // 1.5 or 1e3 with no suffix
	DoubleLiteral                // 1.5D
	DateLiteral                  // DATE '2020-01-31', the string unchecked
	TimestampLiteral             // TIMESTAMP '2020-01-31 10:00:00'
)

// Literal is a constant.
type Literal struct {
	Pos
	Kind  LiteralKind
	Value string
}

// Interval is INTERVAL value unit. Unit is "year", "month", "day", "hour", "minute",
// "second", "year to month" or "day to second".
type Interval struct {
	Pos
	Value Expr
	Unit  string
}

// Name is a bare identifier. The name t.c is a Field of the Name t.
type Name struct {
	Pos
	Name   string
	Quoted bool // in backquotes, so that it may be a pattern of column names
}

// Field is operand.name: a table's column or a struct's field.
type Field struct {
	Pos
	Operand Expr
	Name    string
	Quoted  bool
}

// Star is * or table.*, in a select list or among a function's arguments.
type Star struct {
	Pos
	Table string
}

// Index is operand[index].
type Index struct {
	Pos
	Operand, Index Expr
}

// Unary has the operator "-", "+", "~" or "not". The negated predicates (NOT IN,
// NOT LIKE, NOT BETWEEN, IS NOT NULL, NOT EXISTS) are "not" around the plain one.
type Unary struct {
	Pos
	Op      string
	Operand Expr
}

// Binary has the operator "or", "and", "=", "<>", "<", "<=", ">", ">=", "<=>", "like",
// "rlike", "+", "-", "*", "/", "%", "div", "&", "|", "^" or "||". Synonyms become these.
type Binary struct {
	Pos
	Op          string
	Left, Right Expr
}

// IsNull is operand IS NULL.
type IsNull struct {
	Pos
	Operand Expr
}

// Between is operand BETWEEN low AND high.
type Between struct {
	Pos
	Operand, Low, High Expr
}

// In is operand IN (list) or operand IN (query).
type In struct {
	Pos
	Operand Expr
	List    []Expr
	Query   *Query
}

// Exists is EXISTS (query).
type Exists struct {
	Pos
	Query *Query
}

// Subquery is a query used as a value.
type Subquery struct {
	Pos
	Query *Query
}

// Case is a CASE expression; Operand and Else may be nil.
type Case struct {
	Pos
	Operand Expr
	Whens   []When
	Else    Expr
}

// When is one branch of a Case.
type When struct{ Condition, Result Expr }

// Cast is CAST(operand AS type).
type Cast struct {
	Pos
	Operand Expr
	Type    TypeName
}

// TypeName is a type as the metastore spells it, such as "map<string,decimal(10,2)>".
type TypeName struct {
	Pos
	Text string
	// Cased is Text with the names of struct fields in the case in which they were written.
	Cased string
}

// Call is a function call. count(*) has one *Star argument. CURRENT_DATE, CURRENT_TIMESTAMP,
// (a, b) as struct(a, b), and EXTRACT(YEAR FROM x) as year(x) are calls too.
type Call struct {
	Pos
	Name     string
	Args     []Expr
	Distinct bool
	Over     *Window
	// Bracketed marks the struct written as (a, b).
	Bracketed, IgnoreNulls bool
}

// Window is a window specification. DISTRIBUTE, SORT and CLUSTER BY become PartitionBy and OrderBy.
type Window struct {
	Pos
	Base        string // the named window that it refers to, if any
	PartitionBy []Expr
	OrderBy     []OrderItem
	Frame       *Frame
}

// Frame is ROWS or RANGE BETWEEN Start AND End. A missing end is the current row.
type Frame struct {
	Pos
	Range      bool
	Start, End Bound
}

// BoundKind is the kind of a frame's bound, in the order of the rows.
type BoundKind int

// The kinds of bound.
const (
	UnboundedPreceding BoundKind = iota
	Preceding
	CurrentRow
	Following
	UnboundedFollowing
)

// Bound is one end of a frame. Offset counts for Preceding and Following.
type Bound struct {
	Kind   BoundKind
	Offset int64
}

// OrderItem is a sort key. NullsFirst already has the default applied: first when ascending.
type OrderItem struct {
	Expr       Expr
	Descending bool
	NullsFirst bool
}

func (*Literal) expr()  {}
func (*Interval) expr() {}
func (*Name) expr()     {}
func (*Field) expr()    {}
func (*Star) expr()     {}
func (*Index) expr()    {}
func (*Unary) expr()    {}
func (*Binary) expr()   {}
func (*IsNull) expr()   {}
func (*Between) expr()  {}
func (*In) expr()       {}
func (*Exists) expr()   {}
func (*Subquery) expr() {}
func (*Case) expr()     {}
func (*Cast) expr()     {}
func (*Call) expr()     {}
