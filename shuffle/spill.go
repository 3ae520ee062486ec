package shuffle

import (
	"errors"
	"fmt"
	"os"
	"slices"

	"github.com/quern-mr/quern/shuffle/internal/block"
	"github.com/quern-mr/quern/shuffle/internal/merge"
)

// maxFanIn bounds the runs on disk that are merged at once, and so the open files.
const maxFanIn = 128

// diskRuns are the sorted runs of a reader or sorter that are not in memory. Those that
// it spills share one file, which has no name, so that not even a crash leaves it behind.
type diskRuns struct {
	resources                    Resources
	encoderMemory, decoderMemory []byte
	fanIn                        int

	runs    []storedRun
	file    *os.File
	encoder *block.Encoder
}

// newDiskRuns takes its buffers out of the resources.
func newDiskRuns(resources *Resources) *diskRuns {
	d := &diskRuns{resources: *resources, fanIn: min(max(len(resources.Memory)/4/block.DecoderMemory, 2), maxFanIn)}
	d.encoderMemory, d.decoderMemory = resources.takeForEncoder(), resources.take(d.fanIn*block.DecoderMemory)
	return d
}

// spill adds the run that encode appends.
func (d *diskRuns) spill(encode func(*block.Encoder) error) error {
	run, err := d.write(encode)
	if err == nil && run.Plain > 0 {
		d.runs = append(d.runs, run)
	}
	return err
}

func (d *diskRuns) write(encode func(*block.Encoder) error) (storedRun, error) {
	if d.file == nil {
		if err := d.create(); err != nil {
			return storedRun{}, spillError(err)
		}
	}
	if err := encode(d.encoder); err != nil {
		return storedRun{}, err
	}
	run, err := d.encoder.EndRun()
	if err == nil {
		err = d.encoder.Flush()
	}
	if err != nil {
		return storedRun{}, spillError(err)
	}
	if spilled := d.resources.Spilled; spilled != nil {
		spilled.Add(run.Plain)
	}
	return storedRun{Run: run, file: d.file, blame: spillError}, nil
}

func spillError(err error) error { return fmt.Errorf("spill file: %w", err) }

func (d *diskRuns) create() (err error) {
	if dir := d.resources.SpillDir; dir != "" {
		if err := os.MkdirAll(dir, 0o700); err != nil {
			return err
		}
	}
	if d.file, err = os.CreateTemp(d.resources.SpillDir, "spill-"); err != nil {
		return err
	}
	d.encoder = block.NewEncoder(d.file, d.encoderMemory, 0, block.Compression(d.resources.Compression))
	return os.Remove(d.file.Name())
}

// merged returns a function that encodes the merge of sources.
func (d *diskRuns) merged(sources []merge.Source) func(*block.Encoder) error {
	return func(out *block.Encoder) error {
		records := merge.New(sources...)
		for records.Next() {
			if err := d.resources.Pulse.Beat(); err != nil {
				return err
			}
			out.Append(records.Framed())
		}
		return records.Err()
	}
}

// sources opens all the runs, after merging as few as it takes to be within
// the fan-in. It merges only neighbours, so equal keys keep their order.
func (d *diskRuns) sources() ([]merge.Source, error) {
	for at := 0; len(d.runs) > d.fanIn; at++ {
		count := min(d.fanIn, len(d.runs)-d.fanIn+1)
		if at+count > len(d.runs) {
			at = 0
		}
		run, err := d.write(d.merged(d.open(d.runs[at : at+count])))
		if err != nil {
			return nil, err
		}
		d.runs = slices.Replace(d.runs, at, at+count, run)
	}
	return d.open(d.runs), nil
}

func (d *diskRuns) open(runs []storedRun) []merge.Source {
	sources := make([]merge.Source, len(runs))
	for i, run := range runs {
		sources[i] = run.source(block.NewDecoder(d.decoderMemory[i*block.DecoderMemory:]))
	}
	return sources
}

func (d *diskRuns) close() {
	if d.file != nil {
		d.file.Close()
	}
}

// drain passes each piece of a source to use.
func drain(source merge.Source, pulse *Pulse, use func([]byte)) error {
	for {
		piece, err := source()
		if errors.Is(err, merge.ErrEnd) {
			return nil
		}
		if err == nil {
			err = pulse.Beat()
		}
		if err != nil {
			return err
		}
		use(piece)
	}
}
