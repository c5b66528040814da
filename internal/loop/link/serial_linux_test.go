package link_test

import (
	"os"
	"testing"

	"golang.org/x/sys/unix"

	. "github.com/hartgate/hartgate/internal/lib/testkit"
	"github.com/hartgate/hartgate/internal/loop/link"
)

func TestHowAPseudoTerminalIsSetUp(t *testing.T) {
	_, path := terminal(t)
	other, err := os.OpenFile(path, os.O_RDWR|unix.O_NOCTTY, 0)
	Must(t, err)
	defer func() { Must(t, other.Close()) }()
	conn, err := link.Open(t.Context(), link.Endpoint{Address: path}, patient, ignore)
	Must(t, err)
	defer func() { Must(t, conn.Close()) }()

	mode, err := unix.IoctlGetTermios(int(other.Fd()), unix.TCGETS)
	Must(t, err)
	Equal(t, "flags for parity", mode.Iflag&(unix.INPCK|unix.PARMRK|unix.IGNPAR|unix.ISTRIP), unix.INPCK|unix.PARMRK)
	Equal(t, "parity is said to be checked", conn.Behaviour().ParityChecked, true)
	exclusive, err := unix.IoctlGetUint32(int(other.Fd()), unix.TIOCGEXCL)
	Must(t, err)
	Equal(t, "the exclusive mode, which would outlive a kill", exclusive, 0)
}
