//go:build unix

package link_test

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/hartgate/hartgate/internal/devices/sim"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
	"github.com/hartgate/hartgate/internal/loop/link"
)

func terminal(t *testing.T) (*sim.Loop, string) {
	t.Helper()
	wire, path := sim.NewLoop(sim.NewTransmitter(7, 1, 0x12A)), filepath.Join(t.TempDir(), "loop")
	terminal, err := sim.OpenTerminal(path)
	Must(t, err)
	background(t, func() error { return terminal.Serve(t.Context(), wire) })
	return wire, path
}

func TestASerialPortWorksAboveDescriptor1024(t *testing.T) {
	_, path := terminal(t)
	for fd := uintptr(0); fd < 1100; {
		f, err := os.Open(os.DevNull)
		Must(t, err)
		t.Cleanup(func() { _ = f.Close() })
		fd = f.Fd()
	}
	Equal(t, "device", identify(t, path, 1), "fb0700012a")
}

func TestSerialPortFailuresSayWhatToDo(t *testing.T) {
	wire, path := terminal(t)
	open := func(path string, s link.Settings) (link.Link, error) {
		return link.Open(t.Context(), link.Endpoint{Address: path}, s, ignore)
	}
	_, err := open(path+"-missing", patient)
	Fails(t, err, "does not exist", "plugged in")
	_, err = open(os.DevNull, patient)
	Fails(t, err, "not a serial port")
	_, err = open(path, link.Settings{Baud: 1200, Keying: link.Keying{On: true}})
	Fails(t, err, "no RTS line")

	first, err := open(path, patient)
	Must(t, err)
	_, err = open(path, patient)
	Fails(t, err, "in use")
	wire.Do(func() { wire.Line.Unplugged = true })
	Fails(t, first.Listen(time.Minute), "connection is lost")
	_ = first.Close()
}
