package control

import (
	"context"
	"fmt"

	"google.golang.org/grpc/codes"

	"github.com/hartgate/hartgate/internal/hart"
	"github.com/hartgate/hartgate/internal/loop"
)

// guardAddress checks a request of command 6 against the other devices on the loop.
func (a *attempt) guardAddress(ctx context.Context, before, request []byte, allowCurrent bool) error {
	if a.Identity.Revision < 6 {
		request = request[:min(len(request), 1)] // the address alone decides the loop current
	}
	next, err := hart.DecodeLoopConfig(request)
	if err != nil || next.PollAddress > hart.MaxPollAddress {
		return nil //nolint:nilerr // only a raw command can be this wrong, and the device will refuse it
	}
	old, err := hart.DecodeLoopConfig(before)
	moves := err != nil || old.PollAddress != next.PollAddress
	others := 0
	for _, d := range a.Plant.Devices() {
		if d.GetLoop() != a.Device.GetLoop() || d.GetId() == a.Device.GetId() || d.GetRetired() {
			continue
		}
		others++
		// One that is offline keeps its address, since it may only be switched off.
		if moves && d.PollAddress != nil && d.GetPollAddress() == uint32(next.PollAddress) {
			return failure(codes.FailedPrecondition, "poll_address: %d is taken by device %s %s", next.PollAddress, d.GetId(), d.GetTag())
		}
	}
	if next.CurrentOn && !old.CurrentOn && others > 0 && !allowCurrent {
		return failure(codes.FailedPrecondition,
			"loop_current_mode: this switches the loop current on, and the currents of a multidrop loop add up; set allowLoopCurrent if that is meant")
	}
	if !moves {
		return nil
	}
	if a.Device.GetVia() != "" {
		return failure(codes.FailedPrecondition, "poll_address: behind an I/O system the gateway cannot tell whether an address is free")
	}
	if !a.claimAddress(next.PollAddress) {
		return failure(codes.FailedPrecondition, "poll_address: %d is taken: another device is being moved there", next.PollAddress)
	}
	occupant, err := persist(a, func() (loop.Occupant, error) { return a.Loop.Probe(ctx, a.Identity.ID, next.PollAddress) })
	switch {
	case err != nil:
		return fmt.Errorf("cannot tell whether address %d is free: %w", next.PollAddress, err)
	case occupant.Taken && (occupant.ID == nil || *occupant.ID != a.Identity.ID):
		return failure(codes.FailedPrecondition, "poll_address: %d is taken: something answers there", next.PollAddress)
	}
	return nil
}

// addressClaim keeps an address free from the moment it is checked until the change has ended.
type addressClaim struct {
	loop    string
	address hart.PollAddress
}

func (a *attempt) claimAddress(address hart.PollAddress) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	wanted := addressClaim{a.Device.GetLoop(), address}
	for other, claim := range a.claims {
		if other != a && claim == wanted {
			return false
		}
	}
	if !a.dryRun {
		a.claims[a] = wanted
	}
	return true
}

func (a *attempt) releaseAddress() {
	a.mu.Lock()
	defer a.mu.Unlock()
	delete(a.claims, a)
}

// followAddress has the loop look for the device where a command 6 without a reply may have put it.
func (a *attempt) followAddress(ctx context.Context, request []byte) {
	if next, err := hart.DecodeLoopConfig(request); err == nil {
		// If this fails, so does the read-back, or the loop finds the device by itself.
		_, _ = persist(a, func() (loop.Occupant, error) { return a.Loop.Probe(ctx, a.Identity.ID, next.PollAddress) })
	}
}
