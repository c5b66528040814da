package sim

import (
	"maps"
	"slices"

	"github.com/hartgate/hartgate/internal/hart"
)

// Memory is what a device keeps while it has no power. It can be stored as JSON.
type Memory struct {
	Address        hart.PollAddress
	CurrentOn      bool
	ChangeCounter  uint16
	ReplyPreambles uint8
	Mapping        []hart.VariableCode
	Units          map[hart.VariableCode]hart.UnitCode
	Lock           Lock

	Blocks []StoredBlock
}

// StoredBlock is a block of settings, with the request that reads it.
type StoredBlock struct {
	Command       hart.Command
	Request, Data []byte
}

// Memory returns a copy of the device's settings.
func (d *Device) Memory() Memory {
	m := Memory{
		Address: d.Address, CurrentOn: d.CurrentOn, ChangeCounter: d.Identity.ChangeCounter, ReplyPreambles: d.Identity.ReplyPreambles,
		Mapping: slices.Clone(d.Mapping), Units: map[hart.VariableCode]hart.UnitCode{}, Lock: d.lock,
	}
	for _, v := range d.Variables {
		m.Units[v.Code] = v.Unit
	}
	for _, block := range d.profile.Blocks {
		m.Blocks = append(m.Blocks, StoredBlock{block.Command, block.Data, slices.Clone(d.blocks[block.Key()])})
	}
	return m
}

// Recall gives a new device the settings of an earlier one of its model. It passes over those that no longer fit its profile.
func (d *Device) Recall(m Memory) {
	d.Address, d.CurrentOn = m.Address, m.CurrentOn
	d.Identity.ChangeCounter, d.Identity.ReplyPreambles = m.ChangeCounter, m.ReplyPreambles
	isUnknown := func(code hart.VariableCode) bool { return d.Variable(code) == nil }
	if len(m.Mapping) > 0 && len(m.Mapping) <= hart.DynamicCount && !slices.ContainsFunc(m.Mapping, isUnknown) {
		d.Mapping = slices.Clone(m.Mapping)
	}
	// The units come first, since a change of unit converts the range.
	for _, code := range slices.Sorted(maps.Keys(m.Units)) {
		d.convert(d.Variable(code), m.Units[code])
	}
	for _, stored := range m.Blocks {
		block := d.profile.Block(hart.Request{Command: stored.Command, Data: stored.Request})
		if block != nil && len(stored.Data) == len(d.blocks[block.Key()]) {
			copy(d.blocks[block.Key()], stored.Data)
		}
	}
	d.setLock(m.Lock.afterRestart())
}
