package sim

import (
	"sync"
	"time"
)

// idleFlush is the silence, in characters, after which a port hands over a batch that is not full.
const idleFlush = 4

// character is one character on the wire.
type character struct {
	value   byte
	damaged bool // its parity is wrong
}

func characters(raw []byte) []character {
	out := make([]character, len(raw))
	for i, b := range raw {
		out[i].value = b
	}
	return out
}

// portCoding is how a kind of port passes characters between the wire and the master.
type portCoding interface {
	toMaster([]character) []byte
	// toWire also returns what the port itself answers.
	toWire(raw []byte) (data, answer []byte)
	// tellsDamage reports whether the master learns of parity errors.
	tellsDamage() bool
}

// rawPort passes bytes as they are.
type rawPort struct{}

func (rawPort) toMaster(cs []character) []byte {
	out := make([]byte, len(cs))
	for i, c := range cs {
		out[i] = c.value
	}
	return out
}

func (rawPort) toWire(raw []byte) (data, answer []byte) { return raw, nil }
func (rawPort) tellsDamage() bool                       { return false }

// markingPort is a UART behind a terminal driver in PARMRK mode.
type markingPort struct{ rawPort }

func (markingPort) toMaster(cs []character) (out []byte) {
	for _, c := range cs {
		switch {
		case c.damaged:
			out = append(out, 0xFF, 0)
		case c.value == 0xFF:
			out = append(out, 0xFF)
		}
		out = append(out, c.value)
	}
	return out
}

func (markingPort) tellsDamage() bool { return true }

// fifo holds characters until it has a batch of them, or the wire has been silent for a while.
type fifo struct {
	deliver func([]character)

	mu      sync.Mutex
	held    []character
	flushAt time.Time
	timer   *time.Timer
}

// resume keeps what is held if the wire comes alive again in time, and returns how much that is.
func (f *fifo) resume(at time.Time) int {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.timer == nil || !at.Before(f.flushAt) {
		return 0
	}
	f.timer.Stop()
	return len(f.held)
}

// add takes characters that have just ended.
func (f *fifo) add(cs []character, batch int, char time.Duration) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.held = append(f.held, cs...)
	if len(f.held) >= batch {
		f.deliver(f.held)
		f.held = f.held[:0]
		return
	}
	f.flushAt = time.Now().Add(idleFlush * char)
	f.timer = time.AfterFunc(idleFlush*char, f.flush)
}

func (f *fifo) flush() {
	f.mu.Lock()
	defer f.mu.Unlock()
	if len(f.held) > 0 {
		f.deliver(f.held)
		f.held = f.held[:0]
	}
}
