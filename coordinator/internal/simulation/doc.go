// Package simulation has only tests. They drive the real state machine and scheduler in one
// goroutine, with models of the log, the network and the workers, so that a seed replays exactly:
//
//	go test ./coordinator/internal/simulation -run 'TestFaults/seed=17$'
package simulation
