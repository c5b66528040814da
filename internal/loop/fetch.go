package loop

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/hartgate/hartgate/internal/devices"
	"github.com/hartgate/hartgate/internal/hart"
)

// spareRequests is how many requests in a row may bring no value, for a device that must first be asked in other ways.
const spareRequests = 12

// fetch is the progress of a Read.
type fetch struct {
	names    []string
	exchange func(context.Context, turn, hart.Request, persistence) (answer, error)

	values    []devices.Variable
	hasBegun  bool
	left      int // variables that were missing at the last step
	fruitless int // requests since that number changed
}

// step sends the next request: a chore that the device's values wait for, or a poll of those still missing.
func (f *fetch) step(ctx context.Context, t turn) (done bool, err error) {
	instrument := t.device.instrument
	if !f.hasBegun {
		f.hasBegun = true
		instrument.Reopen(time.Now())
		instrument.Insist(f.names)
	}
	request, hasChore := instrument.Chore(time.Now())
	missing, err := f.missing(instrument)
	if !hasChore || instrument.Ready() {
		if err != nil || len(missing) == 0 {
			return true, err
		}
		instrument.Insist(missing)
		request = instrument.Poll(missing).Request
	}
	got, err := f.exchange(ctx, t, request, callerRetry)
	if err == nil && got.isFinal {
		got, err = f.release(ctx, t, got)
	}
	if err != nil || !got.isFinal {
		return false, err
	}
	taken := f.take(got.read, missing)
	if got.reply.Code.IsPending() || f.fruitless > spareRequests {
		return true, fmt.Errorf("%w with a value: command %d gets %s", ErrUnanswered, got.reply.Command, got.reply.Code.Meaning(got.reply.Command))
	}
	return len(missing) > 0 && taken == len(missing), nil
}

// release does the chores that the values of a poll wait for, and adds those values to its answer.
// Left to a later turn, the chores would be done by the loop itself, and the values would pass the caller by.
func (f *fetch) release(ctx context.Context, t turn, got answer) (answer, error) {
	const mostChores = 3 // the identity, the mapping and the classifications
	instrument := t.device.instrument
	for range mostChores {
		chore, hasChore := instrument.Chore(time.Now())
		if !hasChore || !instrument.HoldsValues() || got.reply.Code.IsPending() {
			break
		}
		next, err := f.exchange(ctx, t, chore, callerRetry)
		if err != nil || !next.isFinal {
			return next, err
		}
		next.read = append(got.read, next.read...)
		got = next
	}
	return got, nil
}

// take keeps the values that were missing, and counts them.
func (f *fetch) take(read []devices.Variable, missing []string) (taken int) {
	for _, v := range read {
		if slices.Contains(missing, v.Name) {
			f.values = append(f.values, v)
			taken++
		}
	}
	if len(missing) != f.left {
		f.left = len(missing)
		f.fruitless = 0
	}
	f.fruitless++
	return taken
}

func (f *fetch) missing(instrument *devices.Instrument) ([]string, error) {
	wanted, err := instrument.Resolve(f.names)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrUnknownVariable, err)
	}
	return slices.DeleteFunc(wanted, func(name string) bool {
		return slices.ContainsFunc(f.values, func(v devices.Variable) bool { return v.Name == name })
	}), nil
}
