package main

import (
	"fmt"
	"log/slog"

	"github.com/spf13/cobra"

	"github.com/quern-mr/quern/warehouse"
)

func serveCommand() *cobra.Command {
	var where warehouseFlags
	var log logFlags
	var options warehouse.ServerOptions
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Serve the warehouse to JDBC and other HiveServer2 clients, and to browsers",
		Args:  argsAsInUse,
		RunE: where.serving(&log, func(cmd *cobra.Command, w *warehouse.Warehouse, logger *slog.Logger) error {
			options.Logger = logger
			server, err := w.Listen(options)
			if err != nil {
				return err
			}
			url, password := "jdbc:hive2://"+server.Addr+"/default", "in "+server.PasswordFile
			if options.NoAuth {
				url, password = url+";auth=noSasl", "none"
			}
			if options.CertFile != "" {
				url += ";ssl=true"
			}
			fmt.Fprintf(cmd.OutOrStdout(), "JDBC:     %s\nPassword: %s\nSQL page: %s\n", url, password, server.Link)
			return server.Serve(cmd.Context())
		}),
	}
	where.register(cmd)
	flags := cmd.Flags()
	flags.StringVar(&options.Listen, "listen", "", "the `HOST:PORT` for HiveServer2 clients (default 127.0.0.1:10000)")
	flags.StringVar(&options.HTTP, "http", "", "the `HOST:PORT` for the SQL page and metrics (default: a free loopback port)")
	flags.StringVar(&options.PasswordFile, "password-file", "", "the `file` with the clients' password (default: a random one in the warehouse's folder)")
	flags.BoolVar(&options.NoAuth, "no-auth", false, "let in every HiveServer2 client, without SASL")
	addTLSFlags(cmd, &options.CertFile, &options.KeyFile, "both ports")
	log.addTo(cmd)
	flags.DurationVar(&options.IdleTimeout, "idle-timeout", 0, "free connections, sessions and results that go unused for this `time` (default 2h)")
	return cmd
}
