package hiveserver

import (
	"context"
	"errors"
	"fmt"
	"runtime/debug"
	"strings"

	hs "github.com/beltran/gohive/hiveserver"
)

const (
	module = "github.com/quern-mr/quern"
	// keywords are HiveQL's words that are not ODBC's. Beeline completes them.
	keywords = "ANALYZE,ARRAY,BIGINT,BINARY,BOOLEAN,BUCKETS,CLUSTER,CLUSTERED,COLUMNS,CUBE,DATABASE,DATABASES,DELIMITED,DIRECTORY,DISTRIBUTE," +
		"EXPLAIN,FIELDS,FORMAT,FORMATTED,FUNCTIONS,GROUPING,INPATH,LATERAL,LIMIT,LOAD,LOCATION,MACRO,MAP,MSCK,OVER,OVERWRITE,PARQUET,PARTITION," +
		"PARTITIONED,PARTITIONS,REGEXP,RENAME,RESET,RLIKE,ROLLUP,SEMI,SERDE,SHOW,SORT,STORED,STRING,STRUCT,TABLES,TABLESAMPLE,TBLPROPERTIES," +
		"TERMINATED,TEXTFILE,TINYINT,TRANSFORM,TRUNCATE,USE,VIEWS,WINDOW"
	// maxName is the length of a name that Hive's metastore has room for.
	maxName = 128
)

// release is that of the module, also inside another program.
func release() string {
	if info, ok := debug.ReadBuildInfo(); ok {
		for _, m := range append(info.Deps, &info.Main) {
			if version, numbered := strings.CutPrefix(m.Version, "v"); m.Path == module && numbered {
				return version
			}
		}
	}
	return "0.0.0"
}

func (c *connection) GetInfo(_ context.Context, request *hs.TGetInfoReq) (*hs.TGetInfoResp, error) {
	// The value is required, also beside an error.
	reply := &hs.TGetInfoResp{InfoValue: &hs.TGetInfoValue{StringValue: new("")}}
	session, err := c.session(request.SessionHandle)
	if err == nil {
		if value := info(request.InfoType, session.User); value != nil {
			reply.InfoValue = value
		} else {
			err = fmt.Errorf("%w: the server has no answer to %v", errors.ErrUnsupported, request.InfoType)
		}
	}
	reply.Status = statusOf(err)
	return reply, nil
}

func info(asked hs.TGetInfoType, user string) *hs.TGetInfoValue {
	text := func(value string) *hs.TGetInfoValue { return &hs.TGetInfoValue{StringValue: &value} }
	switch asked {
	case hs.TGetInfoType_CLI_SERVER_NAME, hs.TGetInfoType_CLI_DBMS_NAME:
		return text("Quern")
	case hs.TGetInfoType_CLI_DBMS_VER:
		return text(release())
	case hs.TGetInfoType_CLI_ODBC_KEYWORDS:
		return text(keywords)
	case hs.TGetInfoType_CLI_USER_NAME:
		return text(validText(user))
	case hs.TGetInfoType_CLI_IDENTIFIER_QUOTE_CHAR:
		return text("`")
	case hs.TGetInfoType_CLI_SEARCH_PATTERN_ESCAPE:
		return text(`\`)
	case hs.TGetInfoType_CLI_DATA_SOURCE_READ_ONLY, hs.TGetInfoType_CLI_CATALOG_NAME:
		return text("N")
	case hs.TGetInfoType_CLI_TXN_CAPABLE:
		return &hs.TGetInfoValue{SmallIntValue: new(int16(0))}
	case hs.TGetInfoType_CLI_MAX_COLUMN_NAME_LEN, hs.TGetInfoType_CLI_MAX_SCHEMA_NAME_LEN,
		hs.TGetInfoType_CLI_MAX_TABLE_NAME_LEN, hs.TGetInfoType_CLI_MAX_IDENTIFIER_LEN:
		return &hs.TGetInfoValue{LenValue: new(int64(maxName))}
	}
	return nil
}
