package physical

import (
	"context"
	"strconv"

	"github.com/quern-mr/quern/internal/storage"
	"github.com/quern-mr/quern/warehouse/internal/metastore"
	"github.com/quern-mr/quern/warehouse/internal/plan"
	"github.com/quern-mr/quern/warehouse/internal/serde"
	"github.com/quern-mr/quern/warehouse/internal/table"
)

// sampledFiles bounds the footers that are read to plan one scan.
const sampledFiles = 4

// Surveyor gathers the statistics of one statement's scans. The zero value is ready.
type Surveyor struct {
	described map[string]plan.Statistics // by path
}

func partitionsOf(n *plan.Scan) []*metastore.Partition {
	if len(n.Table.PartitionKeys) == 0 {
		return []*metastore.Partition{{Storage: n.Table.Storage, Properties: n.Table.Properties}}
	}
	return n.Partitions
}

type surveyedFile struct {
	storage.FileInfo
	partition *metastore.Partition
}

// Survey measures a scan's files. It takes the rows from ANALYZE where that is up to date, and else from a few of the files.
func (s *Surveyor) Survey(ctx context.Context, n *plan.Scan) (plan.Statistics, error) {
	var all []surveyedFile
	var bytes, analyzedBytes, analyzedRows int64
	for _, partition := range partitionsOf(n) {
		files, err := table.Files(ctx, partition.Location)
		if err != nil {
			return plan.Statistics{}, err
		}
		var size int64
		for _, file := range files {
			if size += file.Size; file.Size > 0 {
				all = append(all, surveyedFile{file, partition})
			}
		}
		rows, err := strconv.ParseInt(partition.Properties[table.RowsProperty], 10, 64)
		if bytes += size; err == nil && rows > 0 && partition.Properties[table.SizeProperty] == strconv.FormatInt(size, 10) {
			analyzedBytes, analyzedRows = analyzedBytes+size, analyzedRows+rows
		}
	}
	var statistics plan.Statistics
	samples := min(len(all), sampledFiles)
	for i := range samples {
		statistics.Add(s.describe(ctx, n.Table, all[i*(len(all)-1)/max(samples-1, 1)]))
	}
	if statistics.Extrapolate(bytes); analyzedBytes > 0 {
		statistics.Rows = float64(analyzedRows) * float64(bytes) / float64(analyzedBytes)
	}
	for i, key := range n.Table.PartitionKeys {
		values := map[string]bool{}
		for _, partition := range n.Partitions {
			values[partition.Values[i]] = true
		}
		if len(values) > 0 && statistics.Columns != nil {
			statistics.Columns[key.Name] = plan.ColumnStatistics{Distinct: float64(len(values))}
		}
	}
	return statistics, nil
}

func (s *Surveyor) describe(ctx context.Context, t *metastore.Table, file surveyedFile) plan.Statistics {
	if s.described == nil {
		s.described = map[string]plan.Statistics{}
	}
	statistics, ok := s.described[file.Path]
	if !ok {
		format := serde.Format{Storage: file.partition.Storage, Properties: t.Properties}
		statistics = format.Describe(ctx, storage.Whole(file.FileInfo))
		s.described[file.Path] = statistics
	}
	return statistics
}
