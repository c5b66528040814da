// Package modbus serves the plant's live values as read-only Modbus TCP registers.
package modbus

import (
	"fmt"
	"math"
	"net/netip"
	"slices"
	"time"

	"github.com/hartgate/hartgate/internal/devices/match"
)

// Config describes the server.
type Config struct {
	Listen string // empty for no server
	// AllowedClients is empty where any client may connect.
	AllowedClients []netip.Prefix
	MaxConnections int
	IdleTimeout    time.Duration
	WordOrder      WordOrder
	// BadValue is the bits of the float that stands for a bad, stale or missing value.
	BadValue uint32
	// MaxAge is when a value is stale. With zero, that goes by its interval.
	MaxAge time.Duration
	Slots  []Slot
}

// NaN is the usual BadValue: the quiet NaN, whose bits are the same on every machine.
const NaN = 0x7FC00000

// NewConfig returns the default settings.
func NewConfig(listen string) Config {
	return Config{Listen: listen, MaxConnections: 128, IdleTimeout: 2 * time.Minute, WordOrder: ABCD, BadValue: NaN}
}

func (c *Config) allows(client netip.Addr) bool {
	client = client.Unmap().WithZone("")
	return len(c.AllowedClients) == 0 || slices.ContainsFunc(c.AllowedClients, func(p netip.Prefix) bool { return p.Contains(client) })
}

// WordOrder is the order of a 32-bit value's bytes on the wire, where a is the most significant.
type WordOrder string

// The word orders.
const (
	ABCD WordOrder = "abcd"
	CDAB WordOrder = "cdab"
	BADC WordOrder = "badc"
	DCBA WordOrder = "dcba"
)

// put writes a value into two registers.
func (o WordOrder) put(registers []uint16, value uint32) {
	byteAt := func(place int) uint16 { return uint16(value>>(8*('d'-o[place]))) & math.MaxUint8 }
	registers[0] = byteAt(0)<<8 | byteAt(1)
	registers[1] = byteAt(2)<<8 | byteAt(3)
}

// Slot gives a block of registers to the device that has a tag, an ID, or an address on a loop.
type Slot struct {
	Number int
	match.Selector
}

// IsForSameDevice reports whether two slots name their device alike.
func (s Slot) IsForSameDevice(other Slot) bool {
	return s.Matches(match.Names{ID: other.ID, Tag: other.Tag, Loop: other.Loop, Address: other.Address})
}

// Device says in words which device the slot is for.
func (s Slot) Device() string {
	switch {
	case s.Tag != "":
		return "tag " + s.Tag
	case s.ID != "":
		return "ID " + s.ID
	}
	return fmt.Sprintf("address %d on %s", *s.Address, s.Loop)
}
