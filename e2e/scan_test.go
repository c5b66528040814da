//go:build unix

package e2e

import (
	"fmt"
	"path/filepath"
	"testing"

	. "github.com/hartgate/hartgate/internal/lib/testkit"
)

func TestScanFindsWhatSimulateServes(t *testing.T) {
	t.Parallel()
	address := func() string { return fmt.Sprint("127.0.0.1:", FreePort(t)) }
	path := filepath.Join(t.TempDir(), "loop")
	deviceServer := address()
	hartIP := address()
	for port, flag := range map[string]string{
		path: "--link=" + path, "tcp://" + deviceServer: "--tcp=" + deviceServer, "hart-ip+udp://" + hartIP: "--hart-ip=" + hartIP,
	} {
		t.Run(flag[:5], func(t *testing.T) {
			t.Parallel()
			simulator := launch(t, "simulate", "--devices", "1", "--fault", "malfunction", flag)
			simulator.awaitOutput(port)
			out, err := command(t, "scan", port, "--addresses", "0-1", "--latency", "100ms")
			Must(t, err)
			Contains(t, out, "fb07000101", "PT-001")
			simulator.terminate()
		})
	}
	_, err := command(t, "scan", path+"-missing")
	Fails(t, err, "does not exist")
}

func TestScanSaysWhatItHasLearnt(t *testing.T) {
	t.Parallel()
	deviceServer := fmt.Sprint("127.0.0.1:", FreePort(t))
	hartIP := fmt.Sprint("127.0.0.1:", FreePort(t))
	launch(t, "simulate", "--devices", "1", "--fault", "telnet,whole-frames,identity-only", "--tcp", deviceServer).awaitOutput(deviceServer)
	launch(t, "simulate", "--devices", "0", "--hart-ip", hartIP).awaitOutput(hartIP)
	for port, want := range map[string][]string{
		"rfc2217://" + deviceServer: {"Learnt: the server speaks RFC 2217; the port delivers whole frames", "fb07000101: The device does not have the standard commands"},
		"hart-ip://" + hartIP:       {"can lock a new device to version 1"},
	} {
		out, err := prepare(t, "scan", port, "--addresses", "0-1").CombinedOutput()
		if err != nil {
			t.Fatalf("scan %s: %v\n%s", port, err, out)
		}
		Contains(t, string(out), want...)
	}
}
