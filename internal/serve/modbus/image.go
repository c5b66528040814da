package modbus

import (
	"slices"
	"sync/atomic"
	"time"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/devices/match"
)

// Plant is the live state.
type Plant interface {
	Devices() []*pb.Device
	// Snapshot returns devices by ID at one moment, and a revision that changes whenever any device's description does.
	Snapshot(ids []string) (devices []*pb.Device, revision uint64)
}

// Sources are what the registers show. None of them may wait for a disk or a network.
type Sources struct {
	Plant Plant
	State func() State
	// IntervalOf is how often a variable is to be read, or zero where that is as often as can be, or never.
	IntervalOf func(*pb.Device, *pb.Variable) time.Duration
}

// occupant is what a slot holds.
type occupant struct {
	device  *pb.Device // nil unless exactly one matches
	matches int
}

// seating says which device is in which slot, for one revision of the plant. Both lists go by slot number.
type seating struct {
	revision uint64
	ids      []string
	matches  []int
}

// image makes the registers of one configuration.
type image struct {
	config  Config
	sources Sources
	started time.Time
	slots   int // one more than the highest number
	seating atomic.Pointer[seating]
}

func newImage(c Config, s Sources, started time.Time) *image {
	m := &image{config: c, sources: s, started: started}
	for _, slot := range c.Slots {
		m.slots = max(m.slots, slot.Number+1)
	}
	_, revision := s.Plant.Snapshot(nil)
	m.seat(revision)
	return m
}

// seat matches all slots with the plant as it is now, which is no older than the revision.
func (m *image) seat(revision uint64) []occupant {
	devices := m.sources.Plant.Devices()
	occupants := make([]occupant, m.slots)
	next := &seating{revision: revision, ids: make([]string, m.slots), matches: make([]int, m.slots)}
	index := match.NewIndex(devices)
	for _, slot := range m.config.Slots {
		current := index.Current(slot.Selector)
		o := occupant{matches: len(current)}
		if o.matches == 1 {
			o.device = current[0]
		}
		occupants[slot.Number] = o
		next.ids[slot.Number] = o.device.GetId()
		next.matches[slot.Number] = o.matches
	}
	m.seating.Store(next)
	return occupants
}

// occupants returns the slots from first up to end, all as they are at one moment.
func (m *image) occupants(first, end int) []occupant {
	known := m.seating.Load()
	devices, revision := m.sources.Plant.Snapshot(known.ids[first:end])
	if revision != known.revision {
		return m.seat(revision)[first:end]
	}
	occupants := make([]occupant, len(devices))
	for i, d := range devices {
		occupants[i] = occupant{d, known.matches[first+i]}
	}
	return occupants
}

// size is the number of registers at which a read may begin.
func (m *image) size() int { return firstSlotAt + slotSize*m.slots }

// read returns registers from an address within the size. What lies beyond the highest slot reads as empty slots.
func (m *image) read(address, quantity int) []uint16 {
	first := max(address-firstSlotAt, 0) / slotSize
	end := max(address+quantity-firstSlotAt+slotSize-1, 0) / slotSize
	hasHead := address < firstSlotAt
	needed := min(end, m.slots)
	if hasHead {
		needed = m.slots
	}
	occupants := m.occupants(first, needed)
	e := encoder{config: &m.config, now: time.Now(), intervalOf: m.sources.IntervalOf}

	// These begin with the gateway's registers, and go on with the first slot that is asked for.
	registers := make([]uint16, firstSlotAt+slotSize*(end-first))
	if hasHead {
		e.gateway(registers, m.sources.State(), e.now.Sub(m.started), occupants)
	}
	for i := range end - first {
		var o occupant
		if i < len(occupants) {
			o = occupants[i]
		}
		e.slot(registers[firstSlotAt+slotSize*i:], o)
	}
	return registers[address-slotSize*first:][:quantity]
}

// unmatched lists the configured slots that no device fits, or several do.
func (m *image) unmatched() (numbers []uint32) {
	occupants := m.occupants(0, m.slots)
	for _, slot := range m.config.Slots {
		if occupants[slot.Number].matches != 1 {
			numbers = append(numbers, uint32(slot.Number))
		}
	}
	slices.Sort(numbers)
	return numbers
}
