package job

import (
	"os"
	"reflect"
	"strings"
	"testing"
)

func samplePlan() *Plan {
	return &Plan{Payload: []byte("recipe"), Splits: [][]Split{{{Data: []byte("first"), Hosts: []string{"one", "10.0.0.1"}}, {Data: []byte("second")}}, nil}}
}

func TestVersion1PlanOpens(t *testing.T) {
	data, err := os.ReadFile("testdata/v1/plan")
	if err != nil {
		t.Fatal(err)
	}
	if got, err := DecodePlan(data); !reflect.DeepEqual(got, samplePlan()) {
		t.Errorf("got %+v, %v", got, err)
	}
	for want, bad := range map[string][]byte{"format version 2": append([]byte{2}, data[1:]...), "damaged": data[:len(data)/2], "empty": nil} {
		if _, err := DecodePlan(bad); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
