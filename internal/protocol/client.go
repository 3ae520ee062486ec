package protocol

import "github.com/quern-mr/quern/internal/job"

// Empty is the message of a call that has nothing to say.
type Empty struct{}

// JobRequest names a job.
type JobRequest struct {
	ID job.ID
}

// StatusRequest asks how a job is doing.
type StatusRequest struct {
	ID job.ID
	// Linger holds the answer back for a moment, unless the job ends first.
	Linger bool
}

// JobList has jobs in the order of their submission.
type JobList struct {
	Jobs []job.Status
}

// NodeRequest names a node. Addr is for a coordinator that joins.
type NodeRequest struct {
	ID   string
	Addr string
}

// NodeList has nodes in the order of their ids.
type NodeList struct {
	Nodes []job.Node
}

// BlobRequest names a program or a plan.
type BlobRequest struct {
	Hash job.Hash
}

// BlobReply says whether a coordinator stores a blob.
type BlobReply struct {
	Present bool
}

// CopyRequest asks a coordinator to store the blobs that the one at From has.
type CopyRequest struct {
	Hashes []job.Hash
	From   string
}
