package engine

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/hartgate/hartgate/internal/control/edit"
	"github.com/hartgate/hartgate/internal/control/failure"
	"github.com/hartgate/hartgate/internal/devices/profile"
)

// attempt is how a step of a restore has fared.
type attempt struct {
	carried edit.Step // the values that its command was to change; nil if it had no command
	// isConverted says that the device has taken a new unit, and has converted the numbers that came with it.
	isConverted bool
	sent        int // how many values the restore had sent by the end of the step
}

// applySteps tries each step, and some a second time. Names and the address wait until all that is done.
func (r *restore) applySteps(ctx context.Context) error {
	first := slices.IndexFunc(r.steps, hasIdentity)
	if first < 0 {
		first = len(r.steps)
	}
	err := r.applyTwice(ctx, r.steps[:first])
	if err != nil {
		return err
	}
	return r.applyTwice(ctx, r.steps[first:])
}

func (r *restore) applyTwice(ctx context.Context, steps []edit.Step) error {
	for _, s := range steps {
		err := r.apply(ctx, s)
		if err != nil {
			return err
		}
		r.advance()
	}
	for _, s := range steps {
		if !r.deservesSecondTry(s) {
			continue
		}
		err := r.apply(ctx, s)
		if err != nil {
			return err
		}
	}
	return nil
}

// deservesSecondTry reports whether what kept a step from its goal has changed since. A command
// that was lost, ignored or adjusted is never sent again, and no command is sent to an unchanged device.
func (r *restore) deservesSecondTry(s edit.Step) bool {
	a := r.attempts[s.Write()]
	sentSince := r.sent[a.sent:]
	isRefusedChoice := func(e *edit.Edit) bool {
		return e.Parameter.Choices != nil && failure.IsRefusal(r.reasons[e]) && failure.KindOf(r.reasons[e]) == failure.Invalid
	}
	switch {
	case a.isConverted:
		return true
	case slices.ContainsFunc(a.carried, isRefusedChoice):
		// A choice can be ruled out by another value of its block, as a logarithmic curve is by a range from zero.
		return slices.ContainsFunc(sentSince, func(later *edit.Edit) bool { return later.Parameter.Block == s.Block() && later.Change.GetApplied() })
	case slices.ContainsFunc(a.carried, func(e *edit.Edit) bool { return !r.now.Holds(e) }):
		return false
	}
	isWithheld := func(e *edit.Edit) bool { return r.reasons[e] != nil && r.now.Data(s.Block()) != nil }
	return slices.ContainsFunc(s, isWithheld) && (a.carried != nil || len(sentSince) > 0)
}

// apply writes what it can of a step. It fails only if the restore cannot go on.
func (r *restore) apply(ctx context.Context, s edit.Step) error {
	d, err := r.draftAfterReading(ctx, s)
	if err != nil {
		return err
	}
	for _, e := range s {
		delete(r.reasons, e)
	}
	maps.Copy(r.reasons, d.withheld)
	if d.changing == nil {
		delete(r.plan, s.Write())
		r.attempts[s.Write()] = attempt{sent: len(r.sent)}
		return nil
	}
	err = r.sendStep(ctx, d.changing, d.request, mayBeChangedBy(d.changing))
	if err != nil {
		r.blame(d.changing, err)
		return fmt.Errorf("%s: %w", d.changing.Names(), err)
	}
	r.attempts[s.Write()] = attempt{carried: d.changing, isConverted: r.isConverted(d.changing), sent: len(r.sent)}
	return nil
}

// mayBeChangedBy takes a name or an address to change no other kind of setting, which spares a long reading at the very end.
func mayBeChangedBy(changing edit.Step) func(*profile.Block) bool {
	if slices.ContainsFunc(changing, func(e *edit.Edit) bool { return !isIdentity(e.Parameter) }) {
		return anyBlock
	}
	return func(block *profile.Block) bool { return slices.ContainsFunc(block.Parameters, isIdentity) }
}

// isConverted reports whether the device has made something else of a value whose new unit it has taken in the same command.
func (r *restore) isConverted(changing edit.Step) bool {
	isTakenWith := func(cause *edit.Edit) bool {
		return slices.Contains(changing, cause) && r.taken[cause].value == cause.Value
	}
	return slices.ContainsFunc(changing, func(e *edit.Edit) bool {
		return slices.Contains(r.changed, e) && r.taken[e].value != e.Value && slices.ContainsFunc(r.goal.Causes(e), isTakenWith)
	})
}

// draftAfterReading reads what a step depends on, and drafts its command from a block that has only just been read.
func (r *restore) draftAfterReading(ctx context.Context, s edit.Step) (draft, error) {
	err := r.Stopping()
	if err != nil {
		return draft{}, err
	}
	r.now.Device = r.Device.Describe() // what polling has learnt of the variables gives unit codes their names
	err = r.refreshCauses(ctx, s)
	if err != nil {
		return draft{}, err
	}
	if r.statusOf(s.Block()).age == upToDate {
		d := r.draft(s)
		if d.changing == nil {
			return d, nil
		}
	}
	hasOtherValues, err := r.readStep(ctx, s)
	if err != nil {
		return draft{}, err
	}
	for _, e := range r.edits {
		if hasOtherValues && e.Parameter.Block == s.Block() {
			r.now.NoteBefore(e)
		}
	}
	return r.draft(s), nil
}

func (r *restore) refreshCauses(ctx context.Context, s edit.Step) error {
	for _, e := range s {
		for _, d := range e.Parameter.Dependencies {
			if d.On.Block == s.Block() {
				continue
			}
			from := stale
			if d.On.Write == nil {
				from = maybeStale // it follows other settings, and the profile need not say which
			}
			err := r.refresh(ctx, from, d.On.Block)
			if err != nil {
				return err
			}
		}
	}
	return nil
}
