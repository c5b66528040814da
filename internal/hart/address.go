package hart

import (
	"encoding/hex"
	"fmt"
)

// PollAddress is a device's short address on its loop.
type PollAddress uint8

// MaxPollAddress is the highest poll address.
const MaxPollAddress PollAddress = 63

// MaxHART5Address is the highest poll address that a HART 5 device takes.
const MaxHART5Address PollAddress = 15

// DeviceID identifies a device for life: its expanded device type, then its
// three-byte serial number.
type DeviceID [5]byte

// ParseDeviceID reads ten hexadecimal digits in either case.
func ParseDeviceID(text string) (DeviceID, error) {
	raw, err := hex.DecodeString(text)
	if err != nil || len(raw) != len(DeviceID{}) {
		return DeviceID{}, fmt.Errorf("%q is not a device ID, which has ten hexadecimal digits", text)
	}
	return DeviceID(raw), nil
}

func (id DeviceID) String() string { return hex.EncodeToString(id[:]) }

// Type is the expanded device type. Before HART 7 its high byte is the manufacturer.
func (id DeviceID) Type() uint16 { return uint16(id[0])<<8 | uint16(id[1]) }

// Master tells the two masters of a loop apart.
type Master uint8

// The two masters.
const (
	Primary Master = iota
	Secondary
)

func (m Master) String() string {
	if m == Primary {
		return "primary"
	}
	return "secondary"
}

// Other returns the opposite master.
func (m Master) Other() Master { return m ^ 1 }

// Address names a device in a frame, without the master and burst flags that
// share its first byte. Addresses compare with ==.
type Address struct {
	long bool
	bits [5]byte
}

const (
	primaryBit  = 0x80
	burstBit    = 0x40
	addressMask = 0x3F
)

// Broadcast is the long address that commands 11 and 21 are sent to.
var Broadcast = Address{long: true}

// ShortAddress addresses whichever device is at a poll address.
func ShortAddress(a PollAddress) Address {
	return Address{bits: [5]byte{byte(a) & addressMask}}
}

// LongAddress addresses one device. The top two bits of the ID do not fit and are lost.
func LongAddress(id DeviceID) Address {
	id[0] &= addressMask
	return Address{long: true, bits: id}
}

// IsLong reports whether the address has five bytes.
func (a Address) IsLong() bool { return a.long }

// Poll returns the poll address of a short address.
func (a Address) Poll() PollAddress { return PollAddress(a.bits[0]) }

func (a Address) String() string {
	if a.long {
		return hex.EncodeToString(a.bits[:])
	}
	return fmt.Sprintf("poll address %d", a.Poll())
}

func (a Address) size() int {
	if a.long {
		return len(a.bits)
	}
	return 1
}
