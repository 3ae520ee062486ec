package report

import (
	"math"
	"strings"
	"testing"
)

func TestMedian(t *testing.T) {
	for want, values := range map[float64][]float64{7: {7}, 2: {90, 1, 2}, 2.5: {4, 1, 3, 2}} {
		if got := Median(values); got != want {
			t.Errorf("median of %v is %v, want %v", values, got, want)
		}
	}
	if got := Median(nil); !math.IsNaN(got) {
		t.Errorf("median of nothing is %v", got)
	}
}

func TestTargets(t *testing.T) {
	var got strings.Builder
	Targets(&got, AtMost("a|b", 4, 4), AtMost("c", 12.34, 12), AtLeast("d", 2500.4, 2000), AtLeast("e", 0.25, 2),
		AtMost("f", math.NaN(), 1), AtLeast("g", math.NaN(), 1))
	const want = `| figure | measured | target | verdict |
| --- | --- | --- | --- |
| a\|b | 4.00 | at most 4 | met |
| c | 12.3 | at most 12 | **missed** |
| d | 2500 | at least 2000 | met |
| e | 0.250 | at least 2 | **missed** |
| f | – | at most 1 | not measured |
| g | – | at least 1 | not measured |

`
	if got.String() != want {
		t.Errorf("got\n%s", &got)
	}
}
