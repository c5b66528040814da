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

// slotContent is what a slot holds.
type slotContent struct {
	device  *pb.Device // nil unless exactly one matches
	matches int
}

// slotTable says which device is in which slot, for one revision of the plant. Both lists go by slot number.
type slotTable struct {
	revision uint64
	ids      []string
	matches  []int
}

// image makes the registers of one configuration.
type image struct {
	config    Config
	sources   Sources
	started   time.Time
	slots     int // one more than the highest number
	slotTable atomic.Pointer[slotTable]
}

func newImage(c Config, s Sources, started time.Time) *image {
	m := &image{config: c, sources: s, started: started}
	for _, slot := range c.Slots {
		m.slots = max(m.slots, slot.Number+1)
	}
	_, revision := s.Plant.Snapshot(nil)
	m.matchSlots(revision)
	return m
}

// matchSlots matches all slots with the plant as it is now, which is no older than the revision.
func (m *image) matchSlots(revision uint64) []slotContent {
	devices := m.sources.Plant.Devices()
	contents := make([]slotContent, m.slots)
	next := &slotTable{revision: revision, ids: make([]string, m.slots), matches: make([]int, m.slots)}
	index := match.NewIndex(devices)
	for _, slot := range m.config.Slots {
		current := index.Current(slot.Selector)
		content := slotContent{matches: len(current)}
		if content.matches == 1 {
			content.device = current[0]
		}
		contents[slot.Number] = content
		next.ids[slot.Number] = content.device.GetId()
		next.matches[slot.Number] = content.matches
	}
	m.slotTable.Store(next)
	return contents
}

// contents returns the slots from first up to end, all as they are at one moment.
func (m *image) contents(first, end int) []slotContent {
	known := m.slotTable.Load()
	devices, revision := m.sources.Plant.Snapshot(known.ids[first:end])
	if revision != known.revision {
		return m.matchSlots(revision)[first:end]
	}
	contents := make([]slotContent, len(devices))
	for i, d := range devices {
		contents[i] = slotContent{d, known.matches[first+i]}
	}
	return contents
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
	contents := m.contents(first, needed)
	e := encoder{config: &m.config, now: time.Now(), intervalOf: m.sources.IntervalOf}

	// These begin with the gateway's registers, and go on with the first slot that is asked for.
	registers := make([]uint16, firstSlotAt+slotSize*(end-first))
	if hasHead {
		e.gateway(registers, m.sources.State(), e.now.Sub(m.started), contents)
	}
	for i := range end - first {
		var content slotContent
		if i < len(contents) {
			content = contents[i]
		}
		e.slot(registers[firstSlotAt+slotSize*i:], content)
	}
	return registers[address-slotSize*first:][:quantity]
}

// unmatched lists the configured slots that no device fits, or several do.
func (m *image) unmatched() (numbers []uint32) {
	contents := m.contents(0, m.slots)
	for _, slot := range m.config.Slots {
		if contents[slot.Number].matches != 1 {
			numbers = append(numbers, uint32(slot.Number))
		}
	}
	slices.Sort(numbers)
	return numbers
}
