// Package interop tests Quern against outside programs and servers, all on loopback. The tests
// install those into the user's cache folder by themselves, and need Python 3, Java 17 and Maven:
//
//	go test -tags interop -timeout 30m ./interop
package interop
