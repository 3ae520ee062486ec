// Package netns tests a cluster whose nodes each have a network namespace and an address of
// their own, across cuts made with nftables. It needs Linux, root, iproute2 and nftables:
//
//	go test -tags netns ./cluster-test/netns
package netns
