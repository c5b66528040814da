package control

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/control/failure"
	"github.com/hartgate/hartgate/internal/hart"
)

// ErrLoopCurrent is the refusal that a request can override with allowLoopCurrent.
var ErrLoopCurrent = failure.WrongState.Errorf(
	"loop_current_mode: this switches the loop current on, and the currents of a multidrop loop add up; set allowLoopCurrent if that is meant")

// CheckAddress checks a request of command 6 against the other devices on the loop.
func (d *device) CheckAddress(ctx context.Context, request, before []byte, allowCurrent bool) error {
	ch := d.change
	target := d.target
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
	others = slices.DeleteFunc(others, func(o *pb.Device) bool { return o.GetId() == ch.record.GetPredecessor() && !o.GetOnline() })
	holder := slices.IndexFunc(others, func(o *pb.Device) bool { return o.PollAddress != nil && o.GetPollAddress() == uint32(next.PollAddress) })
	switch {
	case moves && holder >= 0:
		return failure.WrongState.Errorf("poll_address: %d is taken by device %s", next.PollAddress, idAndTag(others[holder]))
	case next.CurrentOn && !old.CurrentOn && len(others) > 0 && !allowCurrent:
		return ErrLoopCurrent
	case !moves:
		return nil
	case target.Device.GetVia() != "":
		return failure.WrongState.Errorf("poll_address: behind an I/O system the gateway cannot tell whether an address is free")
	}
	return ch.reserveAddress(ctx, next.PollAddress)
}

// idAndTag names a device in a message. It may have no tag.
func idAndTag(d *pb.Device) string { return strings.TrimSpace(d.GetId() + " " + d.GetTag()) }

// neighbours lists the other devices of a device's loop that are not retired.
func neighbours(all []*pb.Device, of *pb.Device) []*pb.Device {
	return slices.DeleteFunc(all, func(d *pb.Device) bool {
		return d.GetLoop() != of.GetLoop() || d.GetId() == of.GetId() || d.GetRetired()
	})
}

// reserveAddress makes sure on the wire that an address is free, and keeps it so until the change has ended.
func (ch *change) reserveAddress(ctx context.Context, address hart.PollAddress) error {
	target := ch.device.target
	isFree := ch.controller.claims.claim(ch.record.GetId(), addressClaim{target.Device.GetLoop(), address}, !ch.isDryRun)
	if !isFree {
		return failure.WrongState.Errorf("poll_address: %d is taken: another device is being moved there", address)
	}
	occupant, err := ch.device.probe(ctx, address)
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
