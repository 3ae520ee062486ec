// Package rpc carries msgpack calls and byte streams between the nodes of a
// cluster, over mutual TLS.
//
// All calls to one address share a connection. A stream has a pooled connection
// to itself while it lasts, so TCP is its flow control and no call waits behind
// bulk data. A server that is working sends heartbeats, so a caller notices a
// frozen or cut-off peer within seconds, however long the work may take.
//
// # Wire format
//
// A connection is a sequence of frames. Integers are big-endian.
//
//	+-------------+----------+-----------------+------------+---------+
//	| version (1) | kind (1) | exchange id (4) | length (4) | payload |
//	+-------------+----------+-----------------+------------+---------+
//
// A payload has at most 256 KiB. A longer message, up to 64 MiB, is sent as
// "part" frames and then a frame of its own kind. The frames of short messages
// may come between them, but not those of another long one. A request is
//
//	+--------------------------+-------------------+--------+---------+
//	| timeout in ns, or 0  (8) | method length (1) | method | msgpack |
//	+--------------------------+-------------------+--------+---------+
//
// Messages are msgpack maps, and unknown fields are skipped. Their lengths and
// depth are checked before they are decoded.
package rpc
