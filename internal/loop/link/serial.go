package link

import (
	"errors"
	"fmt"
	"io/fs"
	"syscall"

	"go.bug.st/serial"

	"github.com/hartgate/hartgate/internal/lib/cause"
)

// openLine opens a port at 8O1 and lowers RTS, which starts high and would key
// the modem. DTR stays high, since many modems draw their power from it.
func openLine(name string, s Settings) (serial.Port, error) {
	line, err := serial.Open(name, &serial.Mode{BaudRate: s.Baud, DataBits: 8, Parity: serial.OddParity, StopBits: serial.OneStopBit})
	if err != nil {
		return nil, cannotOpen(name, err)
	}
	// A pseudo-terminal has no modem lines, which matters only when they are needed.
	if err := line.SetRTS(false); err != nil && s.Keying.On {
		_ = line.Close()
		return nil, fmt.Errorf("%s has no RTS line to key a modem with (%w); set rts to off", name, err)
	}
	// What arrived before now has no known time, and must not count as a reading.
	if err := line.ResetInputBuffer(); err != nil {
		_ = line.Close()
		return nil, cannotOpen(name, err)
	}
	return line, nil
}

func cannotOpen(name string, err error) error {
	code := serial.PortErrorCode(-1)
	if portErr, ok := errors.AsType[*serial.PortError](err); ok {
		code = portErr.Code()
	}
	switch {
	case code == serial.PortNotFound, errors.Is(err, fs.ErrNotExist):
		return fmt.Errorf("%s does not exist; check the port's name and that the modem is plugged in", name)
	case code == serial.PermissionDenied, errors.Is(err, fs.ErrPermission):
		return fmt.Errorf("%s may not be opened by this user; add the user to the port's group, usually dialout", name)
	case code == serial.PortBusy, errors.Is(err, syscall.EBUSY), errors.Is(err, syscall.EWOULDBLOCK):
		return fmt.Errorf("%s is in use by another program or loop; stop that one first", name)
	case code == serial.InvalidSerialPort:
		return fmt.Errorf("%s is not a serial port that takes these settings; check the port's name and the bit rate", name)
	}
	return fmt.Errorf("cannot open %s: %w", name, cause.Plain(err))
}
