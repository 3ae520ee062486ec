package main

import (
	"cmp"
	"context"
	"os"

	"github.com/spf13/cobra"

	"github.com/quern-mr/quern/internal/bytesize"
	"github.com/quern-mr/quern/warehouse"
)

// warehouseFlags say which warehouse a command opens, and where its queries run.
type warehouseFlags struct {
	options warehouse.Options
	memory  bytesize.Size
}

func (f *warehouseFlags) register(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.StringVar(&f.options.Dir, "warehouse", "", "the warehouse's `folder` (default $QUERN_WAREHOUSE, or ./quern-warehouse)")
	flags.StringVar(&f.options.Cluster, "cluster", "", "the cluster's `folder` (default $QUERN_CLUSTER, or run in this process)")
	flags.Var(&f.memory, "memory", "the memory for tasks without a cluster, such as 2GiB")
}

func (f *warehouseFlags) open(ctx context.Context) (*warehouse.Warehouse, error) {
	f.options.Dir = cmp.Or(f.options.Dir, os.Getenv("QUERN_WAREHOUSE"), "quern-warehouse")
	f.options.Cluster = cmp.Or(f.options.Cluster, os.Getenv("QUERN_CLUSTER"))
	f.options.Memory = int64(f.memory)
	return warehouse.Open(ctx, f.options)
}
