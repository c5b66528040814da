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

// readCall is the progress of a Read.
type readCall struct {
	names    []string
	exchange func(context.Context, callStep, hart.Request, retryPolicy) (answer, error)

	values       []devices.Variable
	hasBegun     bool
	left         int // variables that were missing at the last step
	withoutValue int // requests since that number changed
}

// step sends the next request: a follow-up read that the device's values wait for, or a poll of those still missing.
func (r *readCall) step(ctx context.Context, t callStep) (done bool, err error) {
	instrument := t.device.instrument
	if !r.hasBegun {
		r.hasBegun = true
		instrument.Reopen(time.Now())
		instrument.Insist(r.names)
	}
	request, hasFollowUp := instrument.FollowUp(time.Now())
	missing, err := r.missing(instrument)
	if !hasFollowUp || instrument.Ready() {
		if err != nil || len(missing) == 0 {
			return true, err
		}
		instrument.Insist(missing)
		request = instrument.Poll(missing).Request
	}
	got, err := r.exchange(ctx, t, request, callerRetry)
	if err == nil && got.isFinal {
		got, err = r.release(ctx, t, got)
	}
	if err != nil || !got.isFinal {
		return false, err
	}
	taken := r.take(got.read, missing)
	if got.reply.Code.IsPending() || r.withoutValue > spareRequests {
		return true, fmt.Errorf("%w with a value: command %d gets %s", ErrUnanswered, got.reply.Command, got.reply.Code.Meaning(got.reply.Command))
	}
	return len(missing) > 0 && taken == len(missing), nil
}

// release does the follow-up reads that a poll's values are held back for, and adds those values to the answer. If
// the loop did those follow-up reads later by itself, the caller would not get the values.
func (r *readCall) release(ctx context.Context, t callStep, got answer) (answer, error) {
	const mostFollowUps = 3 // the identity, the mapping and the classifications
	instrument := t.device.instrument
	for range mostFollowUps {
		followUp, hasFollowUp := instrument.FollowUp(time.Now())
		if !hasFollowUp || !instrument.HoldsValues() || got.reply.Code.IsPending() {
			break
		}
		next, err := r.exchange(ctx, t, followUp, callerRetry)
		if err != nil || !next.isFinal {
			return next, err
		}
		next.read = append(got.read, next.read...)
		got = next
	}
	return got, nil
}

// take keeps the values that were missing, and counts them.
func (r *readCall) take(read []devices.Variable, missing []string) (taken int) {
	for _, v := range read {
		if slices.Contains(missing, v.Name) {
			r.values = append(r.values, v)
			taken++
		}
	}
	if len(missing) != r.left {
		r.left = len(missing)
		r.withoutValue = 0
	}
	r.withoutValue++
	return taken
}

func (r *readCall) missing(instrument *devices.Instrument) ([]string, error) {
	wanted, err := instrument.Resolve(r.names)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrUnknownVariable, err)
	}
	return slices.DeleteFunc(wanted, func(name string) bool {
		return slices.ContainsFunc(r.values, func(v devices.Variable) bool { return v.Name == name })
	}), nil
}
