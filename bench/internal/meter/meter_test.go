package meter

import (
	"bufio"
	"fmt"
	"os/exec"
	"testing"
	"time"
)

func TestCountsDescendantsAliveAndEnded(t *testing.T) {
	if _, err := Machine(); err != nil {
		t.Skip(err)
	}
	// The inner shell holds 20 MB, and works until its own clock shows 10 ticks.
	const inner = `big=$(head -c 20000000 /dev/zero | tr '\0' x)
		until read -r _ _ _ _ _ _ _ _ _ _ _ _ _ user system _ </proc/$$/stat; [ $((user + system)) -ge 10 ]; do :; done
		echo; read -r _`
	server := exec.Command("sh", "-c", `read -r _; sh -c "$0"; echo; read -r _`, inner)
	stdin, _ := server.StdinPipe()
	stdout, _ := server.StdoutPipe()
	if err := server.Start(); err != nil {
		t.Fatal(err)
	}
	defer func() { stdin.Close(); _ = server.Wait() }()
	replies := bufio.NewScanner(stdout)
	step := func() {
		if fmt.Fprintln(stdin); !replies.Scan() {
			t.Fatal("the shell ended early")
		}
	}
	m := Start(server.Process.Pid)
	step()
	alive := m.Read()
	step()
	for _, usage := range []Usage{alive, m.Stop()} {
		if peak := usage.Trees[server.Process.Pid]; usage.CPU < 100*time.Millisecond || usage.Memory < 20e6 || peak.Memory != usage.Memory || peak.Files < 6 {
			t.Errorf("the child's usage is missing from %+v", usage)
		}
	}
	if later := Start(server.Process.Pid).Stop(); later.CPU >= 100*time.Millisecond || later.Memory >= 20e6 {
		t.Errorf("earlier usage is counted again in %+v", later)
	}
}
