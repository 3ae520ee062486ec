package function

import (
	"fmt"
	"maps"
	"regexp"
	"strings"
	"time"

	"github.com/quern-mr/quern/warehouse/internal/types"
	"github.com/quern-mr/quern/warehouse/internal/value"
)

// Custom is a scalar function that a Go program adds.
type Custom struct {
	Name        string
	Description string
	// Params and Result name primitive types. Arguments are converted to them as for a built-in function.
	Params []string
	Result string
	// Call gets and returns nil for NULL, bool, int64, float64, []byte for binary, time.Time in UTC for date and timestamp,
	// and string for every other type. It gives the same result for the same arguments, and may be called concurrently.
	Call func(args []any) (any, error)
}

var functionName = regexp.MustCompile(`^[a-z_][a-z0-9_]*$`)

// With returns a registry that also has f. Every process that runs the query needs the same registry.
func (r *Registry) With(f Custom) (*Registry, error) {
	name := strings.ToLower(f.Name)
	if !functionName.MatchString(name) || f.Call == nil {
		return nil, fmt.Errorf("function %q needs a name of letters, digits and underscores, and code to call", f.Name)
	}
	if r.Class(name) != Unknown {
		return nil, fmt.Errorf("function %s already exists", name)
	}
	var signature []types.Type
	for _, text := range append([]string{f.Result}, f.Params...) {
		t, err := types.Parse(text)
		if err != nil {
			return nil, fmt.Errorf("function %s: %w", name, err)
		}
		if !t.IsPrimitive() {
			return nil, fmt.Errorf("function %s: %s is not a primitive type", name, t)
		}
		signature = append(signature, t)
	}
	result, params := signature[0], signature[1:]
	description := "(" + strings.Join(f.Params, ", ") + ") - " + f.Description
	extended := &Registry{entries: maps.Clone(r.entries)}
	extended.add(ScalarClass, []definition{{name, len(params), len(params), description, func(c *call) {
		c.expect(params...)
		c.seesNulls = true
		c.returns(result, boxed(func(args []any) (any, error) {
			native := make([]any, len(args))
			for i, arg := range args {
				native[i] = toNative(params[i], arg)
			}
			v, err := f.Call(native)
			if err != nil || v == nil {
				return nil, err
			}
			return fromNative(result, v)
		}))
	}}})
	return extended, nil
}

func toNative(t types.Type, v any) any {
	switch {
	case v == nil || t.IsInteger() || t.IsText() || t.Storage() == types.StoreFloat:
		return v
	case t.Kind == types.KindBoolean:
		return v != int64(0)
	case t.Kind == types.KindBinary:
		return []byte(v.(string))
	case t.Kind == types.KindDate:
		return value.DateTime(v.(int64))
	case t.Kind == types.KindTimestamp:
		return value.Time(v.(wide))
	}
	return value.Format(t, v)
}

// fromNative goes through text, which checks the range and the type in one way for all types.
func fromNative(t types.Type, v any) (any, error) {
	var text string
	switch v := v.(type) {
	case []byte:
		text = string(v)
	case time.Time:
		text = value.Format(types.Timestamp, value.Timestamp(v))
	case float64:
		text = value.Format(types.Double, v)
	default:
		text = fmt.Sprint(v)
	}
	parsed, ok := value.Parse(t, text)
	if !ok {
		return nil, fmt.Errorf("the result %q is not of type %s", text, t)
	}
	return parsed, nil
}
