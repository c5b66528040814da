package control

import (
	"context"
	"fmt"
	"slices"
	"sync"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/control/edit"
	"github.com/hartgate/hartgate/internal/control/failure"
	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/hart"
)

// A guard refuses a change for what the device or its loop holds. Guards run before the intent, so that a refusal
// leaves no record. Only guardValues runs again later, if someone else changes a block during a write.

// guardCommand checks each command that a write, a restore, an action or a raw request plans to send.
// The session has read the blocks that the command is known to change.
func (ch *change) guardCommand(ctx context.Context, request hart.Request, allowCurrent bool) error {
	if request.Command == hart.WritePollAddress {
		return ch.guardAddress(ctx, request.Data, ch.session.loopConfigBefore(), allowCurrent)
	}
	return nil
}

// guardValues checks the values that the caller expects the device to hold.
func guardValues(ctx context.Context, s *session, expected []edit.Expectation) error {
	for _, e := range expected {
		data, err := s.readBefore(ctx, e.Parameter.Block)
		if err != nil {
			return fmt.Errorf("cannot read %s: %w", e.Parameter.Name, err)
		}
		err = guardExpectedUnit(ctx, s, e)
		if err != nil {
			return err
		}
		held := edit.ValueIn(e.Parameter, data, s.live())
		if held.String() != e.Value.String() {
			return failure.Interrupted.Errorf("%s: it is %q, and not the expected %q; someone else may have changed it", e.Parameter.Name, held, e.Value)
		}
	}
	return nil
}

// guardCounter checks the change counter that the caller expects, if it expects one.
func guardCounter(ctx context.Context, s *session, expected *uint32) error {
	if expected == nil {
		return nil
	}
	data, err := s.read(ctx, profile.Query{Command: hart.ReadIdentity})
	if err != nil {
		return fmt.Errorf("cannot read the change counter: %w", err)
	}
	identity, _ := hart.DecodeIdentity(data) // an identity that cannot be decoded has no counter
	switch {
	case !identity.HasCounter:
		return failure.WrongState.Errorf("expectedChangeCounter: this device has no change counter; use expected values")
	case uint32(identity.ChangeCounter) != *expected:
		return failure.Interrupted.Errorf("expectedChangeCounter: it is %d, and not the expected %d; someone else has changed the device", identity.ChangeCounter, *expected)
	}
	return nil
}

// guardAddress checks a request of command 6 against the other devices on the loop.
func (ch *change) guardAddress(ctx context.Context, request, before []byte, allowCurrent bool) error {
	target := ch.session.target
	if target.Identity.Revision < 6 {
		request = request[:min(len(request), 1)] // in HART 5 the address alone decides the loop current
	}
	next, err := hart.DecodeLoopConfig(request)
	if err != nil || next.PollAddress > hart.MaxPollAddress {
		return nil //nolint:nilerr // only a raw command can be this wrong, and the device will refuse it
	}
	old, err := hart.DecodeLoopConfig(before)
	moves := err != nil || old.PollAddress != next.PollAddress
	others := neighbours(ch.controller.plant.Devices(), target.Device)
	// One that is offline keeps its address, since it may only be switched off, unless this change takes its place.
	others = slices.DeleteFunc(others, func(d *pb.Device) bool { return d.GetId() == ch.record.GetPredecessor() && !d.GetOnline() })
	holder := slices.IndexFunc(others, func(d *pb.Device) bool { return d.PollAddress != nil && d.GetPollAddress() == uint32(next.PollAddress) })
	switch {
	case moves && holder >= 0:
		return failure.WrongState.Errorf("poll_address: %d is taken by device %s %s", next.PollAddress, others[holder].GetId(), others[holder].GetTag())
	case next.CurrentOn && !old.CurrentOn && len(others) > 0 && !allowCurrent:
		return failure.WrongState.Errorf(
			"loop_current_mode: this switches the loop current on, and the currents of a multidrop loop add up; set allowLoopCurrent if that is meant")
	case !moves:
		return nil
	case target.Device.GetVia() != "":
		return failure.WrongState.Errorf("poll_address: behind an I/O system the gateway cannot tell whether an address is free")
	}
	return ch.reserveAddress(ctx, next.PollAddress)
}

// neighbours lists the other devices of a device's loop that are not retired.
func neighbours(all []*pb.Device, of *pb.Device) []*pb.Device {
	return slices.DeleteFunc(all, func(d *pb.Device) bool {
		return d.GetLoop() != of.GetLoop() || d.GetId() == of.GetId() || d.GetRetired()
	})
}

// reserveAddress makes sure on the wire that an address is free, and keeps it so until the change has ended.
func (ch *change) reserveAddress(ctx context.Context, address hart.PollAddress) error {
	target := ch.session.target
	isFree := ch.controller.claims.claim(ch.record.GetId(), addressClaim{target.Device.GetLoop(), address}, !ch.isDryRun)
	if !isFree {
		return failure.WrongState.Errorf("poll_address: %d is taken: another device is being moved there", address)
	}
	occupant, err := ch.session.probe(ctx, address)
	switch {
	case err != nil:
		return fmt.Errorf("cannot tell whether address %d is free: %w", address, err)
	case occupant.Taken && (occupant.ID == nil || *occupant.ID != target.Identity.ID):
		return failure.WrongState.Errorf("poll_address: %d is taken: something answers there", address)
	}
	return nil
}

// addressClaims keeps two changes from moving their devices to one address.
type addressClaims struct {
	mu       sync.Mutex
	byRecord map[string]addressClaim
}

type addressClaim struct {
	loop    string
	address hart.PollAddress
}

// claim reports whether no other change has claimed the address. It keeps the claim if it is told to.
func (c *addressClaims) claim(record string, wanted addressClaim, keep bool) (isFree bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for other, claim := range c.byRecord {
		if other != record && claim == wanted {
			return false
		}
	}
	if c.byRecord == nil {
		c.byRecord = map[string]addressClaim{}
	}
	if keep {
		c.byRecord[record] = wanted
	}
	return true
}

func (c *addressClaims) release(record string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.byRecord, record)
}
