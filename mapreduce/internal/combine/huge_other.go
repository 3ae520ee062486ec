//go:build !linux

package combine

func adviseHugePages([]byte) {}
