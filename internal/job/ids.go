package job

import (
	"crypto/rand"
	"crypto/sha256"
	"fmt"
	"strings"
	"time"
)

// ID names a job. The client chooses it, so a submit that is sent twice makes one job.
type ID string

// NewID returns an unused ID that sorts by time.
func NewID(now time.Time) ID {
	return ID(now.UTC().Format("20060102-150405-") + strings.ToLower(rand.Text()[:8]))
}

// Check refuses an ID that is not safe as a file name.
func (id ID) Check() error {
	if id == "" || len(id) > 64 || strings.Trim(string(id), "abcdefghijklmnopqrstuvwxyz0123456789-") != "" {
		return fmt.Errorf("%.80q is not a job id", string(id))
	}
	return nil
}

// Hash names a program or a plan by the hexadecimal SHA-256 of its bytes.
type Hash string

// Check refuses anything but a SHA-256, so a Hash is safe as a file name.
func (h Hash) Check() error {
	if len(h) != 2*sha256.Size || strings.Trim(string(h), "0123456789abcdef") != "" {
		return fmt.Errorf("%.80q is not a content hash", string(h))
	}
	return nil
}

// AttemptID names one run of one task, uniquely within a cluster. The high bits
// count leaders and the low bits count that leader's attempts. Zero names none.
type AttemptID uint64

const attemptSerialBits = 40

// NewAttemptID returns the name of a leader's serial-th attempt.
func NewAttemptID(reign, serial uint64) AttemptID {
	return AttemptID(reign<<attemptSerialBits | serial)
}

// String is safe as a file name.
func (a AttemptID) String() string {
	return fmt.Sprintf("%d-%d", a>>attemptSerialBits, a&(1<<attemptSerialBits-1))
}

// ParseAttemptID reverses [AttemptID.String].
func ParseAttemptID(text string) (AttemptID, error) {
	var reign, serial uint64
	_, err := fmt.Sscanf(text, "%d-%d", &reign, &serial)
	if id := NewAttemptID(reign, serial); err == nil && id.String() == text {
		return id, nil
	}
	return 0, fmt.Errorf("%.80q is not an attempt id", text)
}

// TaskID names a task within its job.
type TaskID struct {
	Stage, Index int
}

// FinishStage is the stage of the one task that publishes or discards a job's outputs.
const FinishStage = -1

func (t TaskID) String() string {
	if t.Stage == FinishStage {
		return "commit"
	}
	return fmt.Sprintf("%d.%d", t.Stage, t.Index)
}

// ParseTaskID reverses [TaskID.String] for the task of a stage.
func ParseTaskID(text string) (t TaskID, err error) {
	if _, err := fmt.Sscanf(text, "%d.%d", &t.Stage, &t.Index); err != nil || t.Stage < 0 || t.Index < 0 || t.String() != text {
		return t, fmt.Errorf("%.80q is not a task: give its stage and its number, such as 1.7", text)
	}
	return t, nil
}
