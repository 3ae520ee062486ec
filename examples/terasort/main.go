// Terasort makes, sorts and checks records of 100 bytes with keys of 10, as Hadoop's benchmark does.
//
//	terasort gen --rows N --output DIR
//	terasort sort --input DIR --output DIR
//	terasort validate --input DIR
package main

import "github.com/quern-mr/quern/mapreduce"

const (
	keySize    = 10
	recordSize = 100
)

func main() { mapreduce.Main(terasort) }

func terasort(job *mapreduce.Job) error {
	switch job.Command("gen", "sort", "validate") {
	case "gen":
		return generate(job)
	case "sort":
		mapreduce.WriteRaw(mapreduce.Sort(readRecords(job)), job.Output())
	default:
		validate(job)
	}
	return nil
}

func readRecords(job *mapreduce.Job) mapreduce.Dataset[[]byte, []byte] {
	return mapreduce.ReadFixed(job, keySize, recordSize-keySize, job.Input()...)
}
