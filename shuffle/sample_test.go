package shuffle

import (
	"slices"
	"strings"
	"testing"
)

// The pair "ordered" of testdata/v1 is compressed. The pair "mixed" is not, and has a broadcast region between two others.
func TestVersion1FilesOpen(t *testing.T) {
	long := strings.Repeat("quern ", 100)
	for name, partitions := range map[string][][]string{
		"ordered": {{"=empty key", "a=" + long, "b="}, nil, {"c=3"}},
		"mixed":   {{"b=", "a=" + long, "all=*", "=empty key"}, {"all=*"}, {"all=*", "c=3"}},
	} {
		for partition, want := range partitions {
			selection := Selection{Feeds: []Feed{{Paths: []string{"testdata/v1/" + name}}}, First: partition, End: partition + 1, Ordered: name == "ordered"}
			pairs, err := readPairs(NewReader(selection, Resources{}))
			var got []string
			for _, p := range pairs {
				got = append(got, p.key+"="+p.value)
			}
			if err != nil || !slices.Equal(got, want) {
				t.Errorf("%s, partition %d: got %q, %v", name, partition, got, err)
			}
		}
	}
}
