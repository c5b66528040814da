package control

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/hartgate/hartgate/internal/control/edit"
	"github.com/hartgate/hartgate/internal/control/failure"
	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/hart"
	"github.com/hartgate/hartgate/internal/loop"
)

// attempt is how a step of a restore has fared in its turn.
type attempt struct {
	carried edit.Step // the values that its command was to change; nil if none was sent
	refusal error     // of that command, by the device
	// isConverted says that the device has taken a new unit, and has converted the numbers that came with it.
	isConverted bool
	sentBefore  int // how many values the restore had sent by the end of the turn
}

// send gives each step its turn, and some a second. Names and the address wait until all that is done.
func (r *restoration) send(ctx context.Context) {
	first := slices.IndexFunc(r.steps, hasIdentity)
	if first < 0 {
		first = len(r.steps)
	}
	for _, steps := range [][]edit.Step{r.steps[:first], r.steps[first:]} {
		r.stopped = r.sendAll(ctx, steps)
		if r.stopped != nil {
			return
		}
	}
}

func (r *restoration) sendAll(ctx context.Context, steps []edit.Step) error {
	for _, s := range steps {
		err := r.apply(ctx, s)
		if err != nil {
			return err
		}
		r.advance()
	}
	for _, s := range steps {
		if !r.deservesSecondTurn(s) {
			continue
		}
		err := r.apply(ctx, s)
		if err != nil {
			return err
		}
	}
	return nil
}

// deservesSecondTurn reports whether what kept a step from its goal has changed since. A command
// that was lost, ignored or adjusted is never sent again, and no command is sent to an unchanged device.
func (r *restoration) deservesSecondTurn(s edit.Step) bool {
	a := r.attempts[s.Write()]
	switch {
	case a.isConverted:
		return true
	case a.refusal != nil:
		// A choice can be ruled out by another value of its block, as a logarithmic curve is by a range from zero.
		isChoice := slices.ContainsFunc(a.carried, func(e *edit.Edit) bool { return e.Parameter.Choices != nil })
		return isChoice && failure.KindOf(a.refusal) == failure.Invalid && slices.ContainsFunc(r.sent[a.sentBefore:], func(later *edit.Edit) bool {
			return later.Parameter.Block == s.Block() && later.Change.GetApplied()
		})
	case slices.ContainsFunc(a.carried, func(e *edit.Edit) bool { return !r.survey.state.Holds(e) }):
		return false
	}
	isWithheld := func(e *edit.Edit) bool { return r.reasons[e] != "" && r.survey.state.Data(s.Block()) != nil }
	return slices.ContainsFunc(s, isWithheld) && (a.carried != nil || len(r.sent) > a.sentBefore)
}

// apply writes what it can of a step. It fails only if the restore cannot go on.
func (r *restoration) apply(ctx context.Context, s edit.Step) error {
	a := new(attempt)
	r.attempts[s.Write()] = a
	defer func() { a.sentBefore = len(r.sent) }()
	d, err := r.prepare(ctx, s)
	if err != nil {
		return err
	}
	for _, e := range s {
		delete(r.reasons, e)
	}
	for e, why := range d.withheld {
		r.reasons[e] = why.Error()
	}
	if d.changing == nil {
		r.planned.drop(s)
		return nil
	}
	// What the guards found at the start may be minutes old.
	err = r.change.guardCommand(ctx, d.request, r.request.GetAllowLoopCurrent())
	if err != nil {
		r.planned.drop(s)
		r.blame(d.changing, err)
		return stopsRestore(err)
	}
	err = r.planned.announce(ctx, s, d.request)
	if err != nil {
		return err
	}
	return r.sendOnce(ctx, d, a)
}

// stopsRestore passes on an error unless it is a guard's or the device's own no.
func stopsRestore(err error) error {
	if failure.IsRefusal(err) || failure.KindOf(err) != failure.Unavailable {
		return nil
	}
	return err
}

func (r *restoration) blame(edits []*edit.Edit, why error) {
	for _, e := range edits {
		r.reasons[e] = why.Error()
	}
}

// prepare reads what a step depends on, and drafts its command from a block that has only just been read.
func (r *restoration) prepare(ctx context.Context, s edit.Step) (draft, error) {
	err := r.change.controller.errIfStopping()
	if err != nil {
		return draft{}, err
	}
	r.followDevice()
	err = r.renewCauses(ctx, s)
	if err != nil {
		return draft{}, err
	}
	if r.survey.ageOf(s.Block()) == upToDate {
		d := r.draft(s)
		if d.changing == nil || r.survey.last == s.Block() {
			return d, nil
		}
	}
	wasWithheld := r.session.touched(s.Block()) == nil
	err = r.survey.read(ctx, s.Block())
	if err != nil {
		return draft{}, err
	}
	if wasWithheld {
		r.noteBefore(s.Block()) // an earlier step may have opened it, as a sensor type does
	}
	r.yield(ctx, s.Block())
	return r.draft(s), nil
}

// followDevice takes what polling has learnt of the variables since, which gives unit codes their names.
func (r *restoration) followDevice() {
	target, err := r.change.controller.plant.Target(r.session.target.Device.GetId())
	if err == nil && target.Profile == r.session.profile() && len(target.Variables) > 0 {
		r.survey.state.Device = target.Description
	}
}

func (r *restoration) renewCauses(ctx context.Context, s edit.Step) error {
	for _, e := range s {
		for _, d := range e.Parameter.Dependencies {
			if d.On.Block == s.Block() {
				continue
			}
			from := outdated
			if d.On.Write == nil {
				from = overtaken // it follows other settings, and the profile need not say which
			}
			err := r.survey.renew(ctx, d.On.Block, from)
			if err != nil {
				return err
			}
		}
	}
	return nil
}

// yield has what someone else has changed in a block since the restore began recorded as theirs.
func (r *restoration) yield(ctx context.Context, block *profile.Block) {
	b := r.session.touched(block)
	if b == nil || b.isReached || edit.Differences(r.session.target.Description, block, b.before, b.after) == nil {
		return
	}
	r.session.watch.Compare(ctx, r.session.target, block, b.after)
	b.before = b.after
	r.noteBefore(block)
}

func (r *restoration) noteBefore(block *profile.Block) {
	for _, e := range r.goal.Settings {
		if e.Parameter.Block == block {
			r.survey.state.NoteBefore(e)
		}
	}
}

// sendOnce sends a step's command, and reads its block back.
func (r *restoration) sendOnce(ctx context.Context, d draft, a *attempt) error {
	block := d.changing.Block()
	before := r.survey.state.Data(block)
	r.survey.noteSending(d.changing)
	reply, err := r.session.send(ctx, d.request, loop.Once)
	isLost := errors.Is(err, loop.ErrUnanswered)
	if err != nil && !isLost && !failure.IsRefusal(err) {
		return fmt.Errorf("%s: %w", d.changing.Names(), err)
	}
	a.carried = d.changing
	if failure.IsRefusal(err) {
		a.refusal = err
	} else {
		r.sent = append(r.sent, d.changing...)
	}
	if isLost && d.request.Command == hart.WritePollAddress {
		r.session.followAddress(ctx, d.request.Data)
	}
	silence := r.survey.read(ctx, block)
	after := r.session.after(block)
	switch {
	case a.refusal != nil:
		r.blame(d.changing, err)
		return silence
	case isLost && after == nil:
		return fmt.Errorf("%s: %w", d.changing.Names(), errUnknown)
	case after == nil:
		d.changing.MarkApplied()
		return silence
	}
	a.isConverted = r.verify(d.changing, exchanged{before, after, reply.Code, isLost})
	if errors.Is(err, loop.ErrUnfinished) && slices.ContainsFunc(d.changing, func(e *edit.Edit) bool { return !e.Change.GetApplied() }) {
		return fmt.Errorf("%s: %w", d.changing.Names(), errUnknown) // the device is still at work, and may take the values yet
	}
	return nil
}

// verify marks the values that a command has changed, and says why the device does not hold the others.
// It reports whether one of those came with its own new unit, which the device has taken.
func (r *restoration) verify(changing edit.Step, x exchanged) (isConverted bool) {
	live := r.survey.state.Live()
	for _, e := range changing {
		held := e.HeldIn(x.after, live)
		hasMoved := held != e.HeldIn(x.before, live)
		e.Change.Applied = e.Change.GetApplied() || hasMoved || r.survey.state.Holds(e)
		switch {
		case held == e.Value:
		case hasMoved:
			r.reasons[e] = fmt.Sprintf("the device has set %s in its place", held)
			isConverted = isConverted || slices.ContainsFunc(r.goal.Causes(e), func(cause *edit.Edit) bool {
				return slices.Contains(changing, cause) && cause.IsHeld(x.after, live)
			})
		case x.isLost:
			r.reasons[e] = "no reply came to its command, and the device still holds the old value"
		default:
			r.reasons[e] = "the device has accepted the command, but still holds the old value"
		}
	}
	if !x.isLost && x.code != hart.Success {
		r.notes = append(r.notes, fmt.Sprintf("%s: the device warns: %s", changing.Names(), r.session.profile().Meaning(changing.Write().Command, x.code)))
	}
	return isConverted
}

// readBack reads every block again that a command has come after, since any of them may have changed it.
func (r *restoration) readBack(ctx context.Context) {
	r.followDevice()
	for _, block := range r.blocks {
		if r.stopped == nil && r.survey.ageOf(block) != upToDate {
			r.stopped = r.change.controller.errIfStopping()
		}
		if r.stopped != nil {
			return
		}
		r.stopped = r.survey.renew(ctx, block, overtaken)
		r.advance()
	}
}
