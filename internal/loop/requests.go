package loop

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/hartgate/hartgate/internal/devices"
	"github.com/hartgate/hartgate/internal/hart"
	"github.com/hartgate/hartgate/internal/link"
)

// Repeat says whether a request may be sent again when its reply is lost.
type Repeat bool

// The choices of Repeat.
const (
	Retry Repeat = true
	Once  Repeat = false
)

// Send queues one command for a device and returns its reply, which may hold an
// error code. It returns soon after the context ends, but never in mid-transaction.
func (l *Loop) Send(ctx context.Context, id hart.DeviceID, request hart.Request, repeat Repeat) (hart.Reply, error) {
	var reply hart.Reply
	var begun bool
	err := l.await(ctx, id, func(ctx context.Context, c *call, d *device) (done bool, err error) {
		reply, _, done, err = l.exchange(ctx, c, d, request, repeat == Once)
		begun = begun || c.delayed
		return done, err
	})
	if begun && (err != nil || reply.Code.IsPending() || reply.Code == hart.DelayDead) {
		err = ErrUnfinished
	}
	return reply, err
}

// Read fetches variables from a device now, by name or slot. With no names it
// fetches all. The values also go to the observer, as any reading does.
func (l *Loop) Read(ctx context.Context, id hart.DeviceID, names []string) ([]devices.Variable, error) {
	const spareRequests = 8 // for a device that must first be asked in other ways
	var values []devices.Variable
	fruitless, left := 0, 0
	err := l.await(ctx, id, func(ctx context.Context, c *call, d *device) (bool, error) {
		if chore, ok := d.instrument.Chore(time.Now()); ok && !d.instrument.Ready() {
			reply, _, done, err := l.exchange(ctx, c, d, chore, false)
			if done && reply.Code.IsPending() {
				err = fmt.Errorf("%w: it is busy", ErrUnanswered)
			}
			return false, err
		}
		missing, err := d.instrument.Resolve(names)
		if err != nil {
			return true, fmt.Errorf("%w: %w", ErrUnknownVariable, err)
		}
		missing = slices.DeleteFunc(missing, func(name string) bool {
			return slices.ContainsFunc(values, func(v devices.Variable) bool { return v.Name == name })
		})
		if len(missing) == 0 {
			return true, nil
		}
		if len(missing) != left {
			fruitless, left = 0, len(missing)
		}
		request := d.instrument.Poll(missing).Request
		reply, read, done, err := l.exchange(ctx, c, d, request, false)
		read = slices.DeleteFunc(slices.Clone(read), func(v devices.Variable) bool { return !slices.Contains(missing, v.Name) })
		values = append(values, read...)
		if done && err == nil && len(read) == 0 {
			if fruitless++; fruitless > spareRequests || reply.Code.IsPending() {
				return true, fmt.Errorf("%w with a value for %s: %s", ErrUnanswered, missing[0], reply.Code.Meaning(request.Command))
			}
		}
		return len(read) == len(missing), err
	})
	return values, err
}

// Check has the loop make sure soon that a device is still there. It does not wait.
func (l *Loop) Check(id hart.DeviceID) {
	_ = l.calls.add(&call{ // a loop that is down or busy finds out by itself
		gone: context.Background().Err, id: id, done: make(chan error, 1),
		step: func(_ context.Context, _ *call, d *device) (bool, error) { d.doubted = true; return true, nil },
	})
}

// Occupant says what answers at a poll address.
type Occupant struct {
	Taken bool
	ID    *hart.DeviceID // nil if the address is vacant, or the replies cannot be read
}

// Probe asks at a poll address, searched or not, on behalf of a device that is to go there or may have.
func (l *Loop) Probe(ctx context.Context, id hart.DeviceID, address hart.PollAddress) (occupant Occupant, err error) {
	f := hart.Frame{Kind: hart.STX, Address: hart.ShortAddress(address), Master: l.config.Link.Master}
	err = l.await(ctx, id, func(ctx context.Context, _ *call, d *device) (bool, error) {
		for range 3 {
			reply, err := l.transact(ctx, f, l.preambles(nil))
			if err != nil && !isMiss(err) {
				return true, fmt.Errorf("%w: %w", ErrNotReached, err)
			}
			l.meter.probes++
			occupant.Taken = occupant.Taken || err == nil || !errors.Is(err, link.ErrNoReply) && l.config.Endpoint.Medium.IsWire()
			if identity, err := hart.DecodeIdentity(reply.Data); err == nil {
				if occupant.ID = &identity.ID; identity.ID == id {
					l.move(d, &address)
				}
				break
			}
		}
		return true, nil
	})
	return occupant, err
}
