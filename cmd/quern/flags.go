package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/quern-mr/quern/internal/client"
)

// needsCluster gives cmd a required --cluster flag.
func needsCluster(cmd *cobra.Command, dir *string) *cobra.Command {
	cmd.Flags().StringVar(dir, "cluster", "", "the cluster's `folder` (default $QUERN_CLUSTER)")
	cmd.PreRunE = func(*cobra.Command, []string) error {
		if *dir = cmp.Or(*dir, os.Getenv("QUERN_CLUSTER")); *dir == "" {
			return errors.New("name the cluster's folder with --cluster or QUERN_CLUSTER")
		}
		return nil
	}
	return cmd
}

// clientCommand makes a command that talks to a cluster.
func clientCommand(use, short string, run func(cmd *cobra.Command, c *client.Client, args []string) error) *cobra.Command {
	var dir string
	return needsCluster(&cobra.Command{
		Use:   use,
		Short: short,
		Args:  argsAsInUse,

		ValidArgsFunction: completeFromCluster,
		RunE: func(cmd *cobra.Command, args []string) error {
			c, err := client.Open(dir, 0)
			if err != nil {
				return err
			}
			defer c.Close()
			return run(cmd, c, args)
		},
	}, &dir)
}

// argsAsInUse wants one argument for each word after the command's name.
func argsAsInUse(cmd *cobra.Command, args []string) error {
	if len(args) != len(strings.Fields(cmd.Use))-1 {
		return fmt.Errorf("usage: %s", cmd.UseLine())
	}
	return nil
}

// requiredString adds a flag that must be given.
func requiredString(cmd *cobra.Command, value *string, name, usage string) {
	cmd.Flags().StringVar(value, name, "", usage+" (required)")
	_ = cmd.MarkFlagRequired(name) // fails only for an unknown flag
}

// checkPositive refuses a count that was given as zero or less.
func checkPositive(cmd *cobra.Command, names ...string) error {
	for _, name := range names {
		if count, _ := cmd.Flags().GetInt(name); cmd.Flags().Changed(name) && count < 1 {
			return fmt.Errorf("--%s must be at least 1, not %d", name, count)
		}
	}
	return nil
}
