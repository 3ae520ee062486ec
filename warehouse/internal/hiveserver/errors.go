package hiveserver

import (
	"errors"
	"strings"

	hs "github.com/beltran/gohive/hiveserver"

	"github.com/quern-mr/quern/warehouse/internal/metastore"
	"github.com/quern-mr/quern/warehouse/internal/serving"
	"github.com/quern-mr/quern/warehouse/internal/syntax"
)

// Hive's error codes, where it has one for the fault.
const (
	codeOther         = 1
	codeTableNotFound = 10001
	codeBadStatement  = 40000
)

// classify gives an error its SQLSTATE. A failed job is not of class 08, as it is in Hive:
// connection pools throw away a connection that reports that.
func classify(err error) (state string, code int32) {
	_, located := errors.AsType[*syntax.Error](err)
	switch {
	case errors.Is(err, serving.ErrCancelled):
		return "HY008", codeOther
	case errors.Is(err, serving.ErrTimedOut):
		return "HYT00", codeOther
	case errors.Is(err, serving.ErrUnknown):
		return "HY010", codeOther
	case errors.Is(err, errors.ErrUnsupported):
		return "0A000", codeOther
	case errors.Is(err, metastore.ErrNotFound):
		return "42S02", codeTableNotFound
	case errors.Is(err, metastore.ErrExists):
		return "42S01", codeOther
	case located:
		return "42000", codeBadStatement
	}
	return "HY000", codeOther
}

func statusOf(err error) *hs.TStatus {
	if err == nil {
		return &hs.TStatus{StatusCode: hs.TStatusCode_SUCCESS_STATUS}
	}
	state, code := classify(err)
	return &hs.TStatus{StatusCode: hs.TStatusCode_ERROR_STATUS, SqlState: &state, ErrorCode: &code, ErrorMessage: new(validText(err.Error()))}
}

// validText keeps bytes that are not UTF-8 from failing a client's whole call.
func validText(text string) string { return strings.ToValidUTF8(text, "\ufffd") }
