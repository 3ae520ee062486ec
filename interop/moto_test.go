//go:build interop

package interop

import (
	"io"
	"net/http"
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"github.com/quern-mr/quern/internal/harness"
)

func TestJobsOnMoto(t *testing.T) {
	server := harness.Start(t, exec.Command(python(t, "moto[s3]==5.2.7", "flask==3.1.3", "flask-cors==6.0.5"), "-m", "moto.server", "--host", "127.0.0.1", "--port", "0"))
	var endpoint string
	harness.Await(t, "moto listens", func() bool {
		endpoint = regexp.MustCompile(`http://127\.0\.0\.1:\d+\s`).FindString(server.Stderr())
		return endpoint != ""
	})
	endpoint = strings.TrimSpace(endpoint)
	for name, value := range map[string]string{
		"AWS_ENDPOINT_URL": endpoint, "AWS_ENDPOINT_URL_S3": endpoint, "AWS_REGION": "us-east-1",
		"AWS_ACCESS_KEY_ID": "test", "AWS_SECRET_ACCESS_KEY": "test",
	} {
		t.Setenv(name, value)
	}
	put := func(path string, body io.Reader) {
		request, err := http.NewRequest(http.MethodPut, endpoint+path, body)
		harness.Check(t, err)
		response, err := http.DefaultClient.Do(request)
		harness.Check(t, err)
		if response.Body.Close(); response.StatusCode != http.StatusOK {
			t.Fatalf("PUT %s: %s", path, response.Status)
		}
	}
	put("/data", nil)
	put("/data/text/sample", strings.NewReader(sampleText))
	c := smallCluster(t)

	for _, reducers := range []string{"3", "2"} {
		c.Start("wordcount", "--input", "s3://data/text", "--output", "s3://data/counts", "--reducers", reducers, "--overwrite").Succeeds()
		if got := strings.Join(outputLines(t, "s3://data/counts"), ""); got != sampleCounts {
			t.Errorf("counted %q, want %q", got, sampleCounts)
		}
	}
	c.Start("terasort", "gen", "--rows", "1000000", "--output", "s3://data/rows").Succeeds()
	c.Start("terasort", "sort", "--input", "s3://data/rows", "--output", "s3://data/sorted", "--reducers", "3").Succeeds()
	if got := c.Start("terasort", "validate", "--input", "s3://data/sorted").Succeeds(); !strings.Contains(got, "7a27e2d0d55de") {
		t.Errorf("validate printed %q", got)
	}
}
