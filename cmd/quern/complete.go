package main

import (
	"cmp"
	"context"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/quern-mr/quern/internal/client"
	"github.com/quern-mr/quern/internal/job"
)

// completionPatience keeps a cluster that is down from freezing the user's shell.
const completionPatience = time.Second

// completeFolders makes the shell offer only folders for the flags that take one, in cmd and below.
func completeFolders(cmd *cobra.Command) {
	for _, name := range []string{"cluster", "data", "dir", "warehouse"} {
		_ = cmd.MarkFlagDirname(name) // fails for a command without that flag
	}
	for _, sub := range cmd.Commands() {
		completeFolders(sub)
	}
}

// completeFromCluster offers the ids that a command's first argument takes: JOB, WORKER or COORDINATOR.
func completeFromCluster(cmd *cobra.Command, args []string, typed string) ([]cobra.Completion, cobra.ShellCompDirective) {
	dir, _ := cmd.Flags().GetString("cluster")
	dir = cmp.Or(dir, os.Getenv("QUERN_CLUSTER"))
	words := strings.Fields(cmd.Use)
	if dir == "" || len(args) > 0 || len(words) < 2 {
		return nil, cobra.ShellCompDirectiveNoFileComp
	}
	c, err := client.Open(dir, 0)
	if err != nil {
		return nil, cobra.ShellCompDirectiveError
	}
	defer c.Close()
	ctx, cancel := context.WithTimeout(cmd.Context(), completionPatience)
	defer cancel()
	ids := clusterIDs(ctx, c, words[1])
	return slices.DeleteFunc(ids, func(id string) bool { return !strings.HasPrefix(id, typed) }), cobra.ShellCompDirectiveNoFileComp
}

// clusterIDs returns none after an error, which a shell has no place to show.
func clusterIDs(ctx context.Context, c *client.Client, kind string) (ids []string) {
	if kind == "JOB" {
		jobs, _ := c.List(ctx)
		for _, status := range jobs {
			ids = append(ids, string(status.ID))
		}
		return ids
	}
	nodes, _ := c.Nodes(ctx)
	for _, n := range nodes {
		if n.Role == job.Role(strings.ToLower(kind)) {
			ids = append(ids, n.ID)
		}
	}
	return ids
}
