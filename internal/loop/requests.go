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
	p := callerRetry
	if repeat == Once {
		p = callerOnce
	}
	err := l.await(ctx, id, func(ctx context.Context, c *call, d *device) (done bool, err error) {
		reply, _, done, err = l.exchange(ctx, c, d, request, p)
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
	f := &fetch{loop: l, names: names}
	err := l.await(ctx, id, f.step)
	return f.values, err
}

// fetch is the progress of a Read.
type fetch struct {
	loop      *Loop
	names     []string
	values    []devices.Variable
	begun     bool
	left      int // variables that were missing at the last step
	fruitless int // requests since that number changed
}

func (f *fetch) step(ctx context.Context, c *call, d *device) (done bool, err error) {
	const spareRequests = 12 // for a device that must first be asked in other ways
	if !f.begun {
		f.begun = true
		d.instrument.Reopen(time.Now())
		d.instrument.Insist(f.names)
	}
	request, isChore := d.instrument.Chore(time.Now())
	isChore = isChore && !d.instrument.Ready()
	missing, err := f.missing(d)
	if !isChore {
		if err != nil || len(missing) == 0 {
			return true, err
		}
		d.instrument.Insist(missing)
		request = d.instrument.Poll(missing).Request
	}
	reply, read, answered, err := f.loop.exchange(ctx, c, d, request, callerRetry)
	if err != nil || !answered {
		return false, err
	}
	before := len(f.values)
	for _, v := range read {
		if slices.Contains(missing, v.Name) {
			f.values = append(f.values, v)
		}
	}
	if len(missing) != f.left {
		f.fruitless, f.left = 0, len(missing)
	}
	f.fruitless++
	if reply.Code.IsPending() || f.fruitless > spareRequests {
		return true, fmt.Errorf("%w with a value: command %d gets %s", ErrUnanswered, request.Command, reply.Code.Meaning(request.Command))
	}
	return len(missing) > 0 && len(f.values)-before == len(missing), nil
}

func (f *fetch) missing(d *device) ([]string, error) {
	wanted, err := d.instrument.Resolve(f.names)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrUnknownVariable, err)
	}
	return slices.DeleteFunc(wanted, func(name string) bool {
		return slices.ContainsFunc(f.values, func(v devices.Variable) bool { return v.Name == name })
	}), nil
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
