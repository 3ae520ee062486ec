//go:build !linux

package shuffle

import "os"

func adviseHugePages([]byte) {}

func reserveBlocks(*os.File, int64, int64) {}
