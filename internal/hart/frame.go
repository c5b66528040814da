package hart

import (
	"bytes"
	"errors"
	"fmt"
)

// FrameKind says who sent a frame and why.
type FrameKind uint8

// The frame kinds, with their values in the delimiter.
const (
	BACK FrameKind = 1 // a device's unprompted burst message
	STX  FrameKind = 2 // a master's request
	ACK  FrameKind = 6 // a device's reply
)

func (k FrameKind) String() string {
	switch k {
	case BACK:
		return "burst"
	case STX:
		return "request"
	case ACK:
		return "reply"
	}
	return fmt.Sprintf("kind %d", uint8(k))
}

// Limits of a frame.
const (
	Preamble     = 0xFF
	MinPreambles = 5  // the fewest that a sender may use
	MaxPreambles = 20 // the most that a device may ask for
	MaxData      = 255
)

const (
	longBit        = 0x80
	kindMask       = 0x07
	expansionShift = 5
	statusSize     = 2
)

// Errors of ParseFrame and FindFrame.
var (
	ErrNoFrame   = errors.New("no HART frame")
	ErrTruncated = errors.New("the frame is cut short")
	ErrChecksum  = errors.New("wrong checksum")
)

// Frame is one message on the wire.
type Frame struct {
	Kind      FrameKind
	Address   Address
	Master    Master
	Burst     bool // the sender is in burst mode
	Expansion []byte
	Command   uint8
	// Data is all between byte count and checksum, so in an ACK or BACK it
	// opens with the two status bytes. It holds at most MaxData bytes.
	Data []byte
}

// Size is the frame's length without preambles.
func (f Frame) Size() int { return 4 + f.Address.size() + len(f.Expansion) + len(f.Data) }

// Encode returns the frame's bytes behind the given number of preambles.
func (f Frame) Encode(preambles int) []byte {
	out := make([]byte, preambles, preambles+f.Size())
	for i := range out {
		out[i] = Preamble
	}
	out = f.appendBody(out)
	return append(out, checksum(out[preambles:]))
}

// appendBody appends the frame from its delimiter through its data.
func (f Frame) appendBody(out []byte) []byte {
	delimiter := byte(f.Kind) | byte(len(f.Expansion))<<expansionShift
	if f.Address.long {
		delimiter |= longBit
	}
	address := f.Address.bits
	if f.Master == Primary {
		address[0] |= primaryBit
	}
	if f.Burst {
		address[0] |= burstBit
	}
	out = append(out, delimiter)
	out = append(out, address[:f.Address.size()]...)
	out = append(out, f.Expansion...)
	out = append(out, f.Command, byte(len(f.Data)))
	return append(out, f.Data...)
}

// Answers reports whether f is a reply to the request: same address, master and command.
func (f Frame) Answers(request Frame) bool {
	if f.Kind != ACK || f.Address != request.Address || f.Master != request.Master || f.Command != request.Command {
		return false
	}
	// Errors may leave out the 16-bit command number; one that is there must match.
	if f.Command == uint8(ExtendedCommand) && len(f.Data) >= statusSize+2 && len(request.Data) >= 2 {
		return bytes.Equal(f.Data[statusSize:statusSize+2], request.Data[:2])
	}
	return true
}

// ParseFrame reads the frame whose delimiter is raw[0], and ignores what follows it.
// The result shares no memory with raw.
func ParseFrame(raw []byte) (Frame, error) {
	f, err := parseBody(raw)
	if err != nil {
		return Frame{}, err
	}
	end := f.Size() - 1
	if len(raw) <= end {
		return Frame{}, fmt.Errorf("%w: the checksum is missing", ErrTruncated)
	}
	if want := checksum(raw[:end]); raw[end] != want {
		return Frame{}, fmt.Errorf("%w: it is %02x, the bytes give %02x", ErrChecksum, raw[end], want)
	}
	return f, nil
}

// parseBody reads a frame up to, but without, its checksum.
func parseBody(raw []byte) (Frame, error) {
	if len(raw) == 0 || !isDelimiter(raw[0]) {
		return Frame{}, fmt.Errorf("%w: there is no start delimiter", ErrNoFrame)
	}
	header := headerSize(raw[0])
	if len(raw) < header {
		return Frame{}, fmt.Errorf("%w: it ends inside the header", ErrTruncated)
	}
	count := int(raw[header-1])
	if len(raw) < header+count {
		return Frame{}, fmt.Errorf("%w: the byte count is %d, but only %d bytes follow", ErrTruncated, count, len(raw)-header)
	}
	f := Frame{
		Kind:    FrameKind(raw[0] & kindMask),
		Address: Address{long: raw[0]&longBit != 0},
		Master:  Secondary,
		Burst:   raw[1]&burstBit != 0,
		Command: raw[header-2],
	}
	if f.Kind != STX && count < statusSize {
		return Frame{}, fmt.Errorf("%w: a %s needs two status bytes, and the byte count is %d", ErrNoFrame, f.Kind, count)
	}
	if raw[1]&primaryBit != 0 {
		f.Master = Primary
	}
	afterAddress := 1 + f.Address.size()
	copy(f.Address.bits[:], raw[1:afterAddress])
	f.Address.bits[0] &= addressMask
	f.Expansion = append([]byte(nil), raw[afterAddress:header-2]...)
	f.Data = append([]byte(nil), raw[header:header+count]...)
	return f, nil
}

// FindFrame returns the first frame in a logged or typed message, which may
// lack preambles and may have stray bytes on both sides.
func FindFrame(raw []byte) (Frame, error) {
	if f, err := ParseFrame(raw); err == nil {
		return f, nil
	}
	var p Parser
	if frames := append(p.Push(raw), p.Flush()...); len(frames) > 0 {
		return frames[0], nil
	}
	// Only the likeliest start is tried. Searching further would find accidental
	// frames, such as 02 02 00 00 00, inside the data of a damaged one.
	if start := nextStart(raw); start >= 0 {
		return ParseFrame(raw[start:])
	}
	for i, b := range raw {
		if isDelimiter(b) {
			return ParseFrame(raw[i:])
		}
	}
	return ParseFrame(nil)
}

func isDelimiter(b byte) bool {
	kind := FrameKind(b & kindMask)
	return kind == BACK || kind == STX || kind == ACK
}

// headerSize counts the bytes from the delimiter through the byte count.
func headerSize(delimiter byte) int {
	return 3 + Address{long: delimiter&longBit != 0}.size() + int(delimiter>>expansionShift&3)
}

func checksum(raw []byte) byte {
	var sum byte
	for _, b := range raw {
		sum ^= b
	}
	return sum
}
