package link

import (
	"os"
	"time"

	"go.bug.st/serial"
)

// serialPort turns the serial library's timeouts, which read as (0, nil), into deadlines.
type serialPort struct {
	serial.Port
	deadline time.Time
}

func openSerial(name string, s Settings) (Port, error) {
	line, err := openLine(name, s)
	if err != nil {
		return nil, err
	}
	return &serialPort{Port: line}, nil
}

func (p *serialPort) SetReadDeadline(t time.Time) error {
	p.deadline = t
	return nil
}

// SetWriteDeadline has nothing to do: without flow control a write cannot stall.
func (p *serialPort) SetWriteDeadline(time.Time) error { return nil }

func (p *serialPort) Read(buf []byte) (int, error) {
	if err := p.SetReadTimeout(max(time.Until(p.deadline), time.Millisecond)); err != nil {
		return 0, err
	}
	n, err := p.Port.Read(buf)
	if n == 0 && err == nil {
		return 0, os.ErrDeadlineExceeded
	}
	return n, err
}
