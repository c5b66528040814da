package link_test

import (
	"context"
	"fmt"
	"net"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hartgate/hartgate/internal/devices/sim"
	"github.com/hartgate/hartgate/internal/hart"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
	"github.com/hartgate/hartgate/internal/loop/link"
)

// patient keeps a busy test machine from passing for a silent device.
var patient = link.Settings{Baud: hart.Baud, Latency: time.Second}

func ignore(link.Source, hart.Frame) {}

func background(t *testing.T, serve func() error) {
	t.Helper()
	var task sync.WaitGroup
	t.Cleanup(task.Wait)
	task.Go(func() {
		if err := serve(); err != nil {
			t.Error(err)
		}
	})
}

func identify(t *testing.T, port string, address hart.PollAddress) string {
	t.Helper()
	to, err := link.ParseEndpoint(port)
	Must(t, err)
	conn, err := link.Open(t.Context(), to, patient, ignore)
	Must(t, err)
	defer func() { Must(t, conn.Close()) }()
	reply, err := conn.Transact(t.Context(), hart.Frame{Kind: hart.STX, Address: hart.ShortAddress(address)}, 20)
	Must(t, err)
	identity, err := hart.DecodeIdentity(reply.Reply().Data)
	Must(t, err)
	return identity.ID.String()
}

func TestNetworkMedia(t *testing.T) {
	t.Parallel()
	wire := sim.NewLoop(sim.NewTransmitter(7, 1, 0x12A))
	listen := func() net.Listener {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		Must(t, err)
		return listener
	}
	deviceServer, hartIP := listen(), listen()
	socket, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	Must(t, err)
	background(t, func() error { return wire.ServeDeviceServer(t.Context(), deviceServer) })
	background(t, func() error { return sim.NewServer(wire, 1).ServeTCP(t.Context(), hartIP) })
	background(t, func() error { return sim.NewServer(wire, 2).ServeUDP(t.Context(), socket) })

	Equal(t, "serial over TCP", identify(t, "tcp://"+deviceServer.Addr().String(), 1), "fb0700012a")
	Equal(t, "HART-IP over TCP", identify(t, "hart-ip://"+hartIP.Addr().String(), 0), "fb10000001")
	Equal(t, "HART-IP over UDP, handed to another port", identify(t, "hart-ip+udp://"+socket.LocalAddr().String(), 0), "fb10000002")
}

// scriptedServer answers each request in turn with the given bytes, and returns when it heard what.
func scriptedServer(t *testing.T, answers ...string) (link.Port, *[]time.Duration) {
	t.Helper()
	near, far := sim.Pipe()
	began, heard := time.Now(), new([]time.Duration)
	background(t, func() error {
		for buf := make([]byte, 64); ; answers = answers[min(1, len(answers)):] {
			if n, _ := far.Read(buf); n == 0 {
				return nil
			}
			if *heard = append(*heard, time.Since(began)); len(answers) > 0 {
				_, _ = far.Write(Hex(answers[0]))
			}
		}
	})
	t.Cleanup(func() { _ = near.Close() })
	return near, heard
}

func TestKeepAliveFollowsTheGrantedTimer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		// Four seconds, with no warning that the timer was changed.
		port, heard := scriptedServer(t, "01 01 00 00 0001 000D 01 00000FA0", "01 01 02 00 0002 0008")
		session, err := link.NewSession(port, link.Settings{}, ignore)
		Must(t, err)
		Fails(t, session.Listen(time.Minute), "stopped answering")
		synctest.Wait()
		Equal(t, "first keep-alive", (*heard)[1], 2*time.Second)
		Equal(t, "requests before giving up", len(*heard), 6)
	})
}

func TestHARTIPRepliesGoBySequenceNumber(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		port, _ := scriptedServer(t, "01 01 00 00 0001 000D 01 0000EA60",
			"01 01 03 00 0001 000F 06 81 00 02 0040 C5"+"01 02 03 00 0002 000F 01 C1 01 02 0000 C3"+"01 01 03 00 0002 000F 06 81 00 02 0000 85")
		var sources []link.Source
		session, err := link.NewSession(port, link.Settings{}, func(s link.Source, _ hart.Frame) { sources = append(sources, s) })
		Must(t, err)
		request := probe
		request.Master = hart.Secondary
		reply, err := session.Transact(t.Context(), request, 0)
		Must(t, err)
		Equal(t, "status of the reply", reply.Reply().Status, 0)
		Equal(t, "frames", [4]link.Source(sources), [4]link.Source{link.OwnRequest, link.LateReply, link.Burst, link.OwnReply})
	})
}

func TestARefusedSessionSaysWhy(t *testing.T) {
	for answer, want := range map[string]string{
		"01 01 00 0F 0001 000D 01 0000EA60": "all its sessions are in use",
		"FF FF FF FF FF 06 80 00":           "use tcp://",
		"":                                  "no HART-IP server answers",
	} {
		synctest.Test(t, func(t *testing.T) {
			port, _ := scriptedServer(t, answer)
			_, err := link.NewSession(port, link.Settings{}, ignore)
			Fails(t, err, want)
		})
	}
}

func TestEndpoints(t *testing.T) {
	for text, want := range map[string]string{
		"COM3": "COM3", "RFC2217://moxa:950": "rfc2217://moxa:950", "/dev/ttyUSB0": "/dev/ttyUSB0", "TCP://Moxa:4001/": "tcp://moxa:4001",
		"hart-ip://mux": "hart-ip://mux:5094", "hart-ip+udp://[::1]:5095": "hart-ip+udp://[::1]:5095",
	} {
		to, err := link.ParseEndpoint(text)
		Must(t, err)
		Equal(t, text, to.String(), want)
	}
	for text, want := range map[string]string{"": "empty", "tcp://moxa": "port number", "udp://a:1": "udp:// is not known", "tcp://:1": "scheme://host:port"} {
		_, err := link.ParseEndpoint(text)
		Fails(t, err, want)
	}
}

func TestARequestWaitsForTheKeepAlivesAnswer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		// The first keep-alive is lost, and the second is answered.
		port, heard := scriptedServer(t, "01 01 00 00 0001 000D 01 00000FA0", "", "01 01 02 00 0003 0008", "01 01 03 00 0004 000F 06 81 00 02 0000 85")
		session, err := link.NewSession(port, link.Settings{}, ignore)
		Must(t, err)
		Must(t, session.Listen(2100*time.Millisecond))
		_, err = session.Transact(t.Context(), probe, 0)
		Must(t, err)
		Equal(t, "times of the messages", fmt.Sprint(*heard), "[0s 2s 4s 4s]")
	})
}

func TestASecondaryFallsBackToAPrimarySession(t *testing.T) {
	for name, refusal := range map[string]string{"status 2": "01 01 00 02 0001 0008", "silence": ""} {
		synctest.Test(t, func(t *testing.T) {
			answers := []string{refusal, "01 01 00 00 0001 000D 01 0000EA60"}
			dial := func(context.Context) (link.Port, error) {
				port, _ := scriptedServer(t, answers[0])
				answers = answers[1:]
				return port, nil
			}
			session, err := link.OpenOver(t.Context(), dial, link.HARTIPOverTCP, link.Settings{Master: hart.Secondary}, ignore)
			Must(t, err)
			Equal(t, "after "+name, session.Behaviour().String(), "the server takes no secondary master, so the session is a primary one")
		})
	}
}
