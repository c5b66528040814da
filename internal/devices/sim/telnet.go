package sim

import (
	"bytes"
	"slices"
	"sync/atomic"
)

// telnetGreeting offers binary mode both ways, no go-ahead, and the serial port's settings of RFC 2217.
var telnetGreeting = []byte{0xFF, 0xFB, 3, 0xFF, 0xFB, 0, 0xFF, 0xFD, 0, 0xFF, 0xFD, 44}

// telnetPort is a device server in telnet mode. It confirms every setting of RFC 2217.
type telnetPort struct {
	unread     []byte
	tellsState atomic.Bool // the client has asked for the line's state
}

func (t *telnetPort) tellsDamage() bool { return t.tellsState.Load() }

func (t *telnetPort) toMaster(cs []character) []byte {
	const notifyLineState, parityError = 106, 4
	out := bytes.ReplaceAll(rawPort{}.toMaster(cs), []byte{0xFF}, []byte{0xFF, 0xFF})
	if slices.ContainsFunc(cs, func(c character) bool { return c.damaged }) {
		out = append(out, 0xFF, 0xFA, 44, notifyLineState, parityError, 0xFF, 0xF0)
	}
	return out
}

func (t *telnetPort) toWire(raw []byte) (data, answer []byte) {
	const setLineStateMask, serverOffset = 10, 100
	t.unread = append(t.unread, raw...)
	for len(t.unread) > 0 {
		size := telnetTokenSize(t.unread)
		if size == 0 {
			break
		}
		token := t.unread[:size]
		t.unread = t.unread[size:]
		switch {
		case size == 1, token[1] == 0xFF:
			data = append(data, token[0])
		case size > 6 && token[2] == 44:
			if token[3] == setLineStateMask {
				t.tellsState.Store(true)
			}
			token[3] += serverOffset
			answer = append(answer, token...)
		}
	}
	return data, answer
}

// telnetTokenSize is the size of the character or command at the start, or zero if it is not whole yet.
func telnetTokenSize(raw []byte) int {
	size := 2
	switch {
	case raw[0] != 0xFF:
		return 1
	case len(raw) < 2:
	case raw[1] == 0xFA:
		end := bytes.Index(raw, []byte{0xFF, 0xF0})
		if end < 0 {
			return 0
		}
		size = end + 2
	case raw[1] > 0xFA && raw[1] != 0xFF:
		size = 3
	}
	if len(raw) < size {
		return 0
	}
	return size
}
