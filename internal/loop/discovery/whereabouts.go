package discovery

import (
	"time"

	"github.com/hartgate/hartgate/internal/hart"
)

// Whereabouts keeps one device's poll address true, and tells a moved device from a
// swapped one and from two at one address. Devices are polled by long address, so
// a poll address that changes never sends a value to the wrong device.
type Whereabouts struct {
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

// Need is what the loop must do after news of a device's whereabouts.
type Need uint8

// The needs.
const (
	Nothing      Need = iota
	Report            // its address has been settled anew
	CheckAlive        // make sure that it is there at all
	CheckAddress      // probe the address that it is known at
	Scan              // probe every address
)

// Address is nil where it is unknown.
func (w *Whereabouts) Address() *hart.PollAddress { return w.address }

// IsAt reports whether the device was last known at an address.
func (w *Whereabouts) IsAt(address hart.PollAddress) bool {
	return w.address != nil && *w.address == address
}

// IsSettledAt reports whether the device is at an address, and nothing has put that in question.
func (w *Whereabouts) IsSettledAt(address hart.PollAddress) bool {
	return w.IsAt(address) && w.inquiry.stage == settled
}

// Settle sets the address, which may be nil, and ends any inquiry.
func (w *Whereabouts) Settle(address *hart.PollAddress) { *w = Whereabouts{address: address} }

// DropInquiry keeps the address as it was last known.
func (w *Whereabouts) DropInquiry() { w.inquiry = inquiry{} }

// SetShared says whether another device is known to be at the same address, so that its replies there raise no question.
func (w *Whereabouts) SetShared(shared bool) { w.inquiry.shared = shared }

// Sighted notes that the device has answered at an address.
func (w *Whereabouts) Sighted(address hart.PollAddress, wasOnline bool) Need {
	switch {
	case w.IsAt(address):
		w.inquiry = inquiry{shared: w.inquiry.shared}
	case w.address == nil || !wasOnline || w.inquiry.stage != settled:
		w.Settle(&address)
	default:
		// Some servers answer at every address, so the old one is checked first.
		w.inquiry.hint = &address
		return CheckAddress
	}
	return Nothing
}

// Missed notes that a device that is online has not answered a probe, which another device or nothing has answered.
func (w *Whereabouts) Missed(address hart.PollAddress, isVacant bool, now time.Time) Need {
	switch {
	case !w.IsSettledAt(address):
		return Nothing
	case w.inquiry.hint != nil:
		w.Settle(w.inquiry.hint)
		return Report
	case w.inquiry.shared && !isVacant:
		return Nothing
	}
	w.inquiry = inquiry{stage: checking, began: now, vacated: isVacant}
	return CheckAlive
}

// Witness is a device that may be able to tell its own address.
type Witness interface {
	// AskAddress has the question put, and reports false if the device has no command for it.
	AskAddress() bool
	AddressPending() bool
	PollAddress() (hart.PollAddress, bool)
}

// Advance moves an inquiry on, if what it waits for has happened.
func (w *Whereabouts) Advance(device Witness, lastSeen time.Time, isScanning bool) Need {
	switch {
	case w.inquiry.stage == checking && lastSeen.After(w.inquiry.began):
		return w.ask(device)
	case w.inquiry.stage == asking && !device.AddressPending():
		return w.takeAnswer(device)
	case w.inquiry.stage != searching || isScanning:
		return Nothing
	case w.inquiry.vacated:
		w.Settle(nil)
	default:
		w.DropInquiry()
	}
	return Report
}

func (w *Whereabouts) ask(device Witness) Need {
	canTell := device.AskAddress()
	if !canTell {
		w.inquiry.stage = searching
		return Scan
	}
	w.inquiry.stage = asking
	return Nothing
}

func (w *Whereabouts) takeAnswer(device Witness) Need {
	address, hasTold := device.PollAddress()
	if !hasTold || address > hart.MaxPollAddress {
		w.inquiry.stage = searching
		return Scan
	}
	w.Settle(&address)
	return Report
}
