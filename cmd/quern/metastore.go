package main

import (
	"fmt"
	"log/slog"

	"github.com/spf13/cobra"

	"github.com/quern-mr/quern/warehouse"
)

func metastoreCommand() *cobra.Command {
	var where warehouseFlags
	var log logFlags
	var options warehouse.MetastoreServerOptions
	cmd := &cobra.Command{
		Use:   "metastore",
		Short: "Serve the warehouse's metastore to Quern, Spark and other clients of Hive's",
		Args:  argsAsInUse,
		RunE: where.serving(&log, func(cmd *cobra.Command, w *warehouse.Warehouse, logger *slog.Logger) error {
			options.Logger = logger
			server, err := w.ListenMetastore(options)
			if err != nil {
				return err
			}
			scheme, password := "thrift", "in "+server.PasswordFile
			if options.NoAuth {
				password = "none"
			}
			if options.CertFile != "" {
				scheme = "thrifts"
			}
			fmt.Fprintf(cmd.OutOrStdout(), "Metastore: %s://%s\nPassword:  %s\n", scheme, server.Addr, password)
			return server.Serve(cmd.Context())
		}),
	}
	where.registerPlaces(cmd)
	flags := cmd.Flags()
	flags.StringVar(&options.Listen, "listen", "", "the `HOST:PORT` for clients (default 127.0.0.1:9083)")
	flags.StringVar(&options.PasswordFile, "password-file", "", "the `file` with the clients' password (default: a random one in the warehouse's folder)")
	flags.BoolVar(&options.NoAuth, "no-auth", false, "let in every client, by the protocol's plain form, which Spark needs")
	addTLSFlags(cmd, &options.CertFile, &options.KeyFile, "the port")
	log.addTo(cmd)
	return cmd
}
