package hive

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"reflect"
	"strings"

	"github.com/apache/thrift/lib/go/thrift"
	hms "github.com/beltran/gohive/hive_metastore"

	"github.com/quern-mr/quern/warehouse/internal/metastore"
)

// processor answers the calls that it has, by name, and every other one with Thrift's error for that.
type processor map[string]thrift.TProcessorFunction

func (p processor) ProcessorMap() map[string]thrift.TProcessorFunction { return p }

func (p processor) AddToProcessorMap(name string, call thrift.TProcessorFunction) { p[name] = call }

func (p processor) Process(ctx context.Context, in, out thrift.TProtocol) (bool, thrift.TException) {
	name, kind, sequence, err := in.ReadMessageBegin(ctx)
	if err != nil {
		return false, thrift.WrapTException(err)
	}
	if call := p[name]; call != nil {
		return call.Process(ctx, sequence, in, out)
	}
	// Hive's client says shutdown as it leaves, and waits for no reply.
	if err = cmp.Or(in.Skip(ctx, thrift.STRUCT), in.ReadMessageEnd(ctx)); err == nil && kind != thrift.ONEWAY {
		unknown := thrift.NewTApplicationException(thrift.UNKNOWN_METHOD, fmt.Sprintf("Invalid method name: '%.100s' is not served by Quern's metastore", name))
		err = reply(ctx, out, name, sequence, thrift.EXCEPTION, unknown)
	}
	return err == nil, thrift.WrapTException(err)
}

func reply(ctx context.Context, out thrift.TProtocol, name string, sequence int32, kind thrift.TMessageType, body thrift.TStruct) error {
	return cmp.Or(out.WriteMessageBegin(ctx, name, kind, sequence), body.Write(ctx, out), out.WriteMessageEnd(ctx), out.Flush(ctx))
}

type message[T any] interface {
	*T
	thrift.TStruct
}

// on adds the calls with these space-separated names. They can share a handler
// if their results are alike, and their arguments differ only by fields at the end.
func on[A, R any, Args message[A], Result message[R]](p processor, names string, handle func(context.Context, Args, Result) error) {
	for name := range strings.FieldsSeq(names) {
		p[name] = thrift.WrappedTProcessorFunction{Wrapped: func(ctx context.Context, sequence int32, in, out thrift.TProtocol) (bool, thrift.TException) {
			args, result := Args(new(A)), Result(new(R))
			if err := args.Read(ctx, in); err != nil {
				_ = reply(ctx, out, name, sequence, thrift.EXCEPTION, thrift.NewTApplicationException(thrift.PROTOCOL_ERROR, err.Error())) // the connection ends anyway
				return false, thrift.WrapTException(err)
			}
			if err := in.ReadMessageEnd(ctx); err != nil {
				return false, thrift.WrapTException(err)
			}
			err := checkPresent(args)
			if err == nil {
				err = handle(ctx, args, result)
			}
			if complete(reflect.ValueOf(result).Elem(), err) {
				err = reply(ctx, out, name, sequence, thrift.REPLY, withNulls{result})
			} else {
				err = reply(ctx, out, name, sequence, thrift.EXCEPTION, thrift.NewTApplicationException(thrift.INTERNAL_ERROR, err.Error()))
			}
			return err == nil, thrift.WrapTException(err)
		}}
	}
}

// checkPresent refuses a call that lacks one of its structs, as Thrift allows.
func checkPresent(args any) error {
	for field, value := range reflect.ValueOf(args).Elem().Fields() {
		if value.Kind() == reflect.Pointer && value.IsNil() && field.Type != reflect.TypeFor[*hms.EnvironmentContext]() {
			return fmt.Errorf("the call lacks its argument %s", field.Name)
		}
	}
	return nil
}

// complete puts err in a call's result, as the most fitting of the exceptions that the call declares.
// It reports false if there is none.
func complete(result reflect.Value, err error) bool {
	if err == nil {
		if success := result.FieldByName("Success"); success.Kind() == reflect.Slice && success.IsNil() {
			success.Set(reflect.MakeSlice(success.Type(), 0, 0)) // nil would mean no result
		}
		return true
	}
	text := err.Error()
	var fitting []any
	switch {
	case errors.Is(err, metastore.ErrNotFound):
		fitting = []any{&hms.NoSuchObjectException{Message: text}, &hms.UnknownTableException{Message: text},
			&hms.InvalidObjectException{Message: text}, &hms.InvalidOperationException{Message: text}}
	case errors.Is(err, metastore.ErrExists), errors.Is(err, metastore.ErrNotEmpty):
		fitting = []any{&hms.AlreadyExistsException{Message: text}, &hms.InvalidOperationException{Message: text}}
	}
	result.SetZero()
	for _, exception := range append(fitting, &hms.MetaException{Message: text}) {
		for field, value := range result.Fields() {
			if field.Type == reflect.TypeOf(exception) {
				value.Set(reflect.ValueOf(exception))
				return true
			}
		}
	}
	return false
}
