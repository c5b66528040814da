package loop

import (
	"slices"
	"time"

	"github.com/hartgate/hartgate/internal/hart"
)

// Devices are polled by long address, so a poll address that changes never
// sends a value to the wrong device. This file keeps the addresses true, and
// tells a moved device from a swapped one and from two at one address.

// inquiry is the search for where a device is, after its address has come into question.
type inquiry struct {
	stage   stage
	began   time.Time
	vacated bool              // nothing answered at its address, as opposed to another device
	hint    *hart.PollAddress // another address at which it has answered
	shared  bool              // it is known to share its address
}

type stage uint8

const (
	settled   stage = iota
	checking        // whether it is there at all
	asking          // with command 7
	searching       // by a scan, since it cannot be asked
)

// sighted notes that a device has answered at an address.
func (l *Loop) sighted(d *device, address hart.PollAddress) {
	d.parent = nil
	switch {
	case d.isAt(address):
		d.inquiry = inquiry{shared: d.inquiry.shared}
	case d.address == nil || d.presence != Online || d.inquiry.stage != settled:
		d.address, d.inquiry = &address, inquiry{}
	default:
		// Some servers answer at every address, so the old one is checked first.
		d.inquiry.hint = &address
		l.probeSoon(*d.address)
	}
}

// questionAll doubts the address of every device that should have answered there and has not.
func (l *Loop) questionAll(address hart.PollAddress, answered *device) {
	for _, d := range l.devices {
		switch {
		case d == answered || d.presence != Online || !d.isAt(address) || d.inquiry.stage != settled:
		case d.inquiry.hint != nil:
			l.move(d, d.inquiry.hint)
		case answered == nil || !d.inquiry.shared:
			d.inquiry, d.doubted = inquiry{stage: checking, began: time.Now(), vacated: answered == nil}, true
		}
	}
}

// noteChanges checks the address of a device that has been configured or has restarted.
func (l *Loop) noteChanges(d *device, changes uint64) {
	if changes != d.changes {
		d.ration = ration{}
	}
	if changes != d.changes && d.address != nil && d.presence == Online {
		d.inquiry.shared = false
		l.probeSoon(*d.address)
	}
	d.changes = changes
}

func (l *Loop) move(d *device, address *hart.PollAddress) {
	d.address, d.inquiry = address, inquiry{}
	l.report(d, nil)
}

// settleAddresses moves each inquiry on, and forgets the devices that have been replaced.
func (l *Loop) settleAddresses() {
	late := l.discovery.late
	l.discovery.late = nil
	for _, f := range late {
		if l.config.Covers(f.Address.Poll()) {
			l.addressAnswered(f.Address.Poll(), f.Reply())
		}
	}
	for _, d := range l.devices {
		l.inquire(d)
		if d.presence == Offline && d.address != nil && l.hasSuccessor(d) {
			d.presence = Replaced
			l.report(d, nil)
		}
	}
	l.devices = slices.DeleteFunc(l.devices, func(d *device) bool { return d.presence == Replaced })
}

func (l *Loop) hasSuccessor(gone *device) bool {
	return slices.ContainsFunc(l.devices, func(d *device) bool {
		return d.presence == Online && d.isAt(*gone.address) && d.inquiry.stage == settled && l.discovery.slots[*gone.address].answeredAt.After(gone.lastSeen)
	})
}

func (l *Loop) inquire(d *device) {
	search := func() {
		d.inquiry.stage = searching
		l.startScan()
	}
	switch q := &d.inquiry; {
	case q.stage == checking && d.lastSeen.After(q.began):
		if q.stage = asking; !d.instrument.AskAddress() {
			search()
		}
	case q.stage == asking && !d.instrument.AddressPending():
		if address, ok := d.instrument.PollAddress(); ok && address <= hart.MaxPollAddress {
			l.move(d, &address)
		} else {
			search()
		}
	case q.stage == searching && len(l.discovery.scan) == 0:
		if q.vacated {
			l.move(d, nil)
		} else {
			l.move(d, d.address)
		}
	}
}

// sharers returns the devices known to be at an address together, if there are several.
func (l *Loop) sharers(address hart.PollAddress) []*device {
	var found []*device
	for _, d := range l.devices {
		if d.presence == Online && d.isAt(address) && d.inquiry.stage == settled {
			found = append(found, d)
		}
	}
	for _, d := range found {
		d.inquiry.shared = len(found) > 1
	}
	if len(found) < 2 {
		return nil
	}
	return found
}
