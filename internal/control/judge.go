package control

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/control/edit"
	"github.com/hartgate/hartgate/internal/control/failure"
	"github.com/hartgate/hartgate/internal/devices"
	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/hart"
	"github.com/hartgate/hartgate/internal/plant/parameters"
)

// exchanged is a block before and after a command, and how the command was answered.
type exchanged struct {
	before, after []byte
	code          hart.ResponseCode
	isLost        bool // no final reply came
}

// verify judges a step by what the device holds after it, and marks the edits that it has taken.
func verify(d *devices.Description, s edit.Step, x exchanged) (notes []string, err error) {
	hasWarned := !x.isLost && x.code != hart.Success
	var ignored edit.Step
	for _, e := range s {
		old := e.HeldIn(x.before, d.Live())
		held := e.HeldIn(x.after, d.Live())
		isExact := held == e.Value || e.Parameter.Moves
		// With a warning, the nearest value that the device can hold may be the old one.
		isAdjusted := !isExact && (hasFollowed(e, old, held) || hasWarned)
		e.Change.Applied = isExact || isAdjusted
		if isAdjusted {
			notes = append(notes, fmt.Sprintf("%s: the device has set %s in place of %s", e.Parameter.Name, held, e.Value))
		}
		if !e.Change.GetApplied() {
			ignored = append(ignored, e)
		}
	}
	switch {
	case ignored != nil && x.isLost:
		err = failure.Unavailable.Errorf("no reply came, and the device still holds the old value; it is safe to try again with a new requestId")
	case ignored != nil:
		err = failure.WrongState.Errorf("the device has accepted the command, but still holds the old value of %s", ignored.Names())
	case x.isLost:
		notes = append(notes, fmt.Sprintf("%s: the reply was lost, and reading back shows that the device has taken it", s.Names()))
	case hasWarned:
		notes = append(notes, fmt.Sprintf("%s: the device warns: %s", s.Names(), d.Profile.Meaning(s.Write().Command, x.code)))
	}
	return notes, err
}

// hasFollowed reports whether a value has changed for the command's sake. A volatile
// number may have drifted by itself, so it must have come at least half the way.
func hasFollowed(e *edit.Edit, old, held profile.Value) bool {
	from, wasNumber := old.Number()
	to, _ := e.Value.Number()
	now, isNumber := held.Number()
	hasOnlyDrifted := e.Parameter.Volatile && wasNumber && isNumber && math.Abs(now-from) < math.Abs(now-to)
	return held != old && !hasOnlyDrifted
}

func (w *write) judge(ctx context.Context) {
	changed := w.noteAfter()
	w.session.accountFor(ctx, cause{written: w.written})
	switch {
	case w.stopped == nil && !w.hasSent():
		w.note("the device held these values already, so nothing was sent")
	case w.stopped != nil && changed != nil:
		w.note("applied: %s", strings.Join(changed, ", "))
	}
	if w.stopped != nil {
		w.notes = slices.Insert(w.notes, 0, w.stopped.Error())
	}
	outcome, kind := outcomeOfWrite(w.stopped, changed != nil)
	w.change.setOutcome(outcome, kind, "%s", strings.Join(w.notes, ". "))
}

// noteAfter fills in what the device holds now, and names the parameters that the write has changed.
func (w *write) noteAfter() (changed []string) {
	for _, e := range w.edits() {
		p := e.Parameter
		if after := w.session.after(p.Block); after != nil {
			e.Change.After = parameters.Message(e.HeldIn(after, w.session.live()))
			edit.SetUnitAfter(e.Change, w.session.unitOf(p, w.session.after))
		}
		// The same number is a change too, if it is in another unit or would have moved on by itself.
		isResent := (p.Moves || e.Change.GetUnitBefore() != "") && slices.Contains(w.written, p)
		if e.Change.GetApplied() && (isResent || w.heldBefore(e) != e.Value) {
			changed = append(changed, p.Name)
		}
	}
	return changed
}

// outcomeOfWrite goes by what has stopped the steps, if anything has.
func outcomeOfWrite(stopped error, hasChanged bool) (pb.Outcome, failure.Kind) {
	kind := failure.KindOf(stopped)
	switch {
	case stopped == nil:
		return pb.Outcome_OUTCOME_APPLIED, kind
	case errors.Is(stopped, errUnknown):
		return pb.Outcome_OUTCOME_UNKNOWN, kind
	case !hasChanged:
		return pb.Outcome_OUTCOME_REJECTED, kind
	case kind == failure.Unavailable:
		// That kind invites a repeat, and part of the write has been done.
		return pb.Outcome_OUTCOME_PARTIAL, failure.Interrupted
	}
	return pb.Outcome_OUTCOME_PARTIAL, kind
}
