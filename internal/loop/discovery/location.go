package discovery

import (
	"time"

	"github.com/hartgate/hartgate/internal/hart"
)

// Location keeps one device's poll address true, and tells a moved device from a
// swapped one and from two at one address. Devices are polled by long address, so
// a poll address that changes never sends a value to the wrong device.
type Location struct {
	address *hart.PollAddress // replaced, never changed in place
	inquiry inquiry
}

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

// Action is what the loop must do after a change in a device's Location.
type Action uint8

// The actions.
const (
	Nothing      Action = iota
	Report              // its address has been settled anew
	CheckAlive          // make sure that it is there at all
	CheckAddress        // probe the address that it is known at
	Scan                // probe every address
)

// Address is nil where it is unknown.
func (l *Location) Address() *hart.PollAddress { return l.address }

// IsAt reports whether the device was last known at an address.
func (l *Location) IsAt(address hart.PollAddress) bool {
	return l.address != nil && *l.address == address
}

// IsSettledAt reports whether the device is at an address, and nothing has put that in question.
func (l *Location) IsSettledAt(address hart.PollAddress) bool {
	return l.IsAt(address) && l.inquiry.stage == settled
}

// Settle sets the address, which may be nil, and ends any inquiry.
func (l *Location) Settle(address *hart.PollAddress) { *l = Location{address: address} }

// DropInquiry keeps the address as it was last known.
func (l *Location) DropInquiry() { l.inquiry = inquiry{} }

// SetShared says whether another device is known to be at the same address, so that its replies there raise no question.
func (l *Location) SetShared(shared bool) { l.inquiry.shared = shared }

// AnsweredAt notes that the device has answered at an address.
func (l *Location) AnsweredAt(address hart.PollAddress, wasOnline bool) Action {
	switch {
	case l.IsAt(address):
		l.inquiry = inquiry{shared: l.inquiry.shared}
	case l.address == nil || !wasOnline || l.inquiry.stage != settled:
		l.Settle(&address)
	default:
		// Some servers answer at every address, so the old one is checked first.
		l.inquiry.hint = &address
		return CheckAddress
	}
	return Nothing
}

// Missed notes that a device that is online has not answered a probe, which another device or nothing has answered.
func (l *Location) Missed(address hart.PollAddress, isVacant bool, now time.Time) Action {
	switch {
	case !l.IsSettledAt(address):
		return Nothing
	case l.inquiry.hint != nil:
		l.Settle(l.inquiry.hint)
		return Report
	case l.inquiry.shared && !isVacant:
		return Nothing
	}
	l.inquiry = inquiry{stage: checking, began: now, vacated: isVacant}
	return CheckAlive
}

// AddressReader is a device that may be able to tell its own address.
type AddressReader interface {
	// AskAddress has the question put, and reports false if the device has no command for it.
	AskAddress() bool
	AddressPending() bool
	PollAddress() (hart.PollAddress, bool)
}

// Advance moves an inquiry on, if what it waits for has happened.
func (l *Location) Advance(device AddressReader, lastSeen time.Time, isScanning bool) Action {
	switch {
	case l.inquiry.stage == checking && lastSeen.After(l.inquiry.began):
		return l.ask(device)
	case l.inquiry.stage == asking && !device.AddressPending():
		return l.takeAnswer(device)
	case l.inquiry.stage != searching || isScanning:
		return Nothing
	case l.inquiry.vacated:
		l.Settle(nil)
	default:
		l.DropInquiry()
	}
	return Report
}

func (l *Location) ask(device AddressReader) Action {
	canTell := device.AskAddress()
	if !canTell {
		l.inquiry.stage = searching
		return Scan
	}
	l.inquiry.stage = asking
	return Nothing
}

func (l *Location) takeAnswer(device AddressReader) Action {
	address, hasTold := device.PollAddress()
	if !hasTold || address > hart.MaxPollAddress {
		l.inquiry.stage = searching
		return Scan
	}
	l.Settle(&address)
	return Report
}
