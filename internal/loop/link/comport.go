package link

import (
	"encoding/binary"
	"fmt"
	"slices"
	"strings"
)

// The commands of RFC 2217. A server answers each with its number plus serverOffset.
const (
	setBaud          = 1
	setDataSize      = 2
	setParity        = 3
	setStopSize      = 4
	setControl       = 5
	notifyLineState  = 6
	setLineStateMask = 10
	serverOffset     = 100
)

// Values of those commands.
const (
	parityOdd     = 2
	noFlowControl = 1    // XON and XOFF are ordinary bytes in a frame
	lineErrors    = 0x1E // overrun, parity, framing and break
)

// comPort sets up a device server's serial port by RFC 2217.
type comPort struct {
	settings []portSetting
}

type portSetting struct {
	command byte
	name    string
	wanted  []byte
	// confirmed is the server's answer, or nil.
	confirmed []byte
}

func newComPort(baud int) *comPort {
	return &comPort{settings: []portSetting{
		{command: setBaud, name: fmt.Sprint(baud, " bit/s"), wanted: binary.BigEndian.AppendUint32(nil, uint32(baud))},
		{command: setDataSize, name: "8 data bits", wanted: []byte{8}},
		{command: setParity, name: "odd parity", wanted: []byte{parityOdd}},
		{command: setStopSize, name: "1 stop bit", wanted: []byte{1}},
	}}
}

// setUp returns the commands that apply the settings.
func (c *comPort) setUp() []byte {
	var out []byte
	add := func(command byte, value ...byte) {
		out = slices.Concat(out, []byte{iac, subBegin, optionComPort, command}, escape(value, false), []byte{iac, subEnd})
	}
	for _, s := range c.settings {
		add(s.command, s.wanted...)
	}
	add(setControl, noFlowControl)
	add(setLineStateMask, lineErrors)
	return out
}

func (c *comPort) hear(command byte, value []byte, in *input) {
	if command == serverOffset+notifyLineState && value[0]&lineErrors != 0 {
		in.marks = append(in.marks, mark{at: len(in.data)})
	}
	for i, s := range c.settings {
		if command == serverOffset+s.command {
			c.settings[i].confirmed = slices.Clone(value)
		}
	}
}

func (c *comPort) isAnswered() bool {
	return !slices.ContainsFunc(c.settings, func(s portSetting) bool { return s.confirmed == nil })
}

// describe only warns of a setting that is not confirmed, since servers on virtual ports work without it.
func (c *comPort) describe(b *Behaviour) {
	var unconfirmed []string
	for _, s := range c.settings {
		if !slices.Equal(s.confirmed, s.wanted) {
			unconfirmed = append(unconfirmed, s.name)
		}
	}
	if unconfirmed != nil {
		b.Warning = "the server has not confirmed " + strings.Join(unconfirmed, ", ")
	}
}
