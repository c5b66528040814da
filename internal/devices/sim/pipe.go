package sim

import (
	"io"
	"os"
	"slices"
	"sync"
	"time"
)

// PipeEnd is one end of an in-memory serial cable. Unlike net.Pipe it buffers,
// as a UART does. One goroutine may read it.
type PipeEnd struct {
	in, out  chan []byte
	closed   chan struct{}
	close    func()
	unread   []byte
	deadline time.Time
	timer    *time.Timer
}

// Pipe returns the two ends of a cable. Closing either closes both.
func Pipe() (a, b *PipeEnd) {
	const buffered = 4096
	there, back, closed := make(chan []byte, buffered), make(chan []byte, buffered), make(chan struct{})
	closeOnce := sync.OnceFunc(func() { close(closed) })
	return &PipeEnd{in: back, out: there, closed: closed, close: closeOnce, timer: time.NewTimer(0)},
		&PipeEnd{in: there, out: back, closed: closed, close: closeOnce, timer: time.NewTimer(0)}
}

func (p *PipeEnd) Read(buf []byte) (int, error) {
	if len(p.unread) == 0 && len(p.in) > 0 {
		p.unread = <-p.in
	}
	if len(p.unread) == 0 {
		p.timer.Stop()
		if !p.deadline.IsZero() {
			p.timer.Reset(time.Until(p.deadline))
		}
		select {
		case p.unread = <-p.in:
		case <-p.closed:
			return 0, io.EOF
		case <-p.timer.C:
			return 0, os.ErrDeadlineExceeded
		}
	}
	n := copy(buf, p.unread)
	p.unread = p.unread[n:]
	return n, nil
}

// Write never waits. What overruns the buffer is lost.
func (p *PipeEnd) Write(data []byte) (int, error) {
	select {
	case <-p.closed:
		return 0, io.ErrClosedPipe
	default:
	}
	select {
	case p.out <- slices.Clone(data):
	default:
	}
	return len(data), nil
}

// SetReadDeadline applies to later reads.
func (p *PipeEnd) SetReadDeadline(t time.Time) error {
	p.deadline = t
	return nil
}

// SetWriteDeadline has nothing to do, since writes never wait.
func (p *PipeEnd) SetWriteDeadline(time.Time) error { return nil }

// Close ends both directions.
func (p *PipeEnd) Close() error {
	p.close()
	return nil
}
