//go:build unix

package link_test

import (
	"fmt"
	"math"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/hartgate/hartgate/internal/devices/sim"
	"github.com/hartgate/hartgate/internal/hart"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
	"github.com/hartgate/hartgate/internal/loop/link"
)

// ser2net puts a real device server in front of a pseudo-terminal, and returns its address.
func ser2net(t *testing.T, mode, path string) string {
	t.Helper()
	program, err := exec.LookPath("ser2net")
	if err != nil {
		Missing(t, "install ser2net to test device servers")
	}
	dir, port := t.TempDir(), FreePort(t)
	config := fmt.Sprintf("connection: &loop\n  accepter: %stcp,127.0.0.1,%d\n  connector: serialdev,%s,9600n81,local\n  options: {kickolduser: true}\n", mode, port, path)
	Must(t, os.WriteFile(filepath.Join(dir, "ser2net.yaml"), []byte(config), 0o600))
	server := exec.CommandContext(t.Context(), program, "-n", "-u", "-c", filepath.Join(dir, "ser2net.yaml"), "-P", filepath.Join(dir, "pid"))
	Must(t, server.Start())
	t.Cleanup(func() { _ = server.Wait() })
	address := fmt.Sprint("127.0.0.1:", port)
	Eventually(t, "ser2net listens", func() bool {
		conn, err := net.Dial("tcp", address)
		return err == nil && conn.Close() == nil
	})
	return address
}

func TestEveryByteGetsThroughSer2net(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		mode     string
		medium   link.Medium
		protocol link.Protocol
	}{
		{"", link.SerialOverTCP, link.Raw},
		{"telnet,", link.SerialOverTCP, link.Telnet},
		{"telnet(rfc2217),", link.SerialOverTCP, link.Telnet},
		{"telnet(rfc2217),", link.SerialOverRFC2217, link.RFC2217},
	} {
		t.Run(string(c.protocol), func(t *testing.T) {
			t.Parallel()
			wire, path := terminal(t)
			device := wire.Devices[0]
			wire.Do(func() { device.Variables[0].Signal = sim.Steady(float64(math.Float32frombits(0x41FF0D00))) })
			to := link.Endpoint{Medium: c.medium, Address: ser2net(t, c.mode, path)}
			var conn link.Link
			Eventually(t, "ser2net has let go of the first connection", func() bool {
				var err error
				conn, err = link.Open(t.Context(), to, patient, ignore)
				return err == nil
			})
			defer func() { Must(t, conn.Close()) }()
			ask := func(command hart.Command, data string) string {
				request, err := hart.Request{Command: command, Data: Hex(data)}.Frame(hart.LongAddress(device.Identity.ID), hart.Primary)
				Must(t, err)
				reply, err := conn.Transact(t.Context(), request, 5)
				Must(t, err)
				return fmt.Sprintf("%X", reply.Reply().Data)
			}
			Equal(t, "the PV", ask(hart.ReadPV, ""), "0741FF0D00")
			ask(hart.WriteAssemblyNumber, "FF0D00")
			Equal(t, "what was written", ask(hart.ReadAssemblyNumber, ""), "FF0D00")
			Equal(t, "protocol", conn.Behaviour().Protocol, c.protocol)
			t.Log(conn.Behaviour())
		})
	}
}

func TestRFC2217NeedsAServerThatSpeaksIt(t *testing.T) {
	t.Parallel()
	_, path := terminal(t)
	_, err := link.Open(t.Context(), link.Endpoint{Medium: link.SerialOverRFC2217, Address: ser2net(t, "telnet,", path)}, patient, ignore)
	Fails(t, err, "does not speak RFC 2217", "1200 bit/s 8O1", "tcp://")
}
