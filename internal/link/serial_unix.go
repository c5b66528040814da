//go:build unix

package link

import (
	"errors"
	"os"

	"go.bug.st/serial"
	"golang.org/x/sys/unix"
)

// serialPort reads and writes through a descriptor of its own, and leaves only
// the mode and the modem lines to the serial library. The library's Read uses
// select, which panics on descriptors from 1024 up.
type serialPort struct {
	*os.File
	line serial.Port
}

func openSerial(name string, s Settings) (Port, error) {
	// This must come first: the library's exclusive mode keeps later opens out.
	fd, err := unix.Open(name, unix.O_RDWR|unix.O_NOCTTY|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, cannotOpen(name, err)
	}
	// Exclusive mode does not bind root, and the lock does.
	if err := unix.Flock(fd, unix.LOCK_EX|unix.LOCK_NB); err != nil {
		_ = unix.Close(fd)
		return nil, cannotOpen(name, err)
	}
	line, err := openLine(name, s)
	if err != nil {
		_ = unix.Close(fd)
		return nil, err
	}
	return &serialPort{File: os.NewFile(uintptr(fd), name), line: line}, nil
}

func (p *serialPort) SetRTS(on bool) error { return p.line.SetRTS(on) }

func (p *serialPort) Drain() error {
	for {
		if err := p.line.Drain(); !errors.Is(err, unix.EINTR) {
			return err
		}
	}
}

func (p *serialPort) Close() error { return errors.Join(p.line.Close(), p.File.Close()) }
