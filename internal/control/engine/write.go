package engine

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/control/edit"
	"github.com/hartgate/hartgate/internal/control/failure"
	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/plant/parameters"
)

// write is the procedure for values that a caller names. It stops at the first step
// that fails, since what follows may depend on that step, as a range does on its unit.
type write struct {
	*writer
	expected []edit.Expectation
	counter  *uint32 // the change counter that the caller expects
}

func newWrite(s *session, r *pb.UpdateParametersRequest) (*write, error) {
	if len(r.GetValues()) == 0 {
		return nil, failure.Invalid.Errorf("values: give at least one parameter")
	}
	edits, err := edit.Read(s.now.Device, r.GetValues())
	for _, e := range edits {
		err = cmp.Or(err, edit.CheckDuration(&e.Parameter.Field, e.Value))
	}
	if err != nil {
		return nil, err
	}
	steps := edit.Steps(s.profile, edits)
	w := &write{writer: newWriter(s, slices.Concat(steps...), steps, r.GetAllowLoopCurrent()), counter: r.ExpectedChangeCounter}
	w.expected, err = edit.ReadExpectations(s.now.Device, r.GetExpected())
	return w, cmp.Or(w.needRoles(edits...), err)
}

// ownBlocks lists the blocks that show what the write does. The first to be written comes last,
// so that its reading is fresh enough to be sent back.
func (w *write) ownBlocks() []*profile.Block {
	var blocks []*profile.Block
	for _, e := range w.edits {
		blocks = addBlocks(blocks, e.Parameter.Block)
	}
	for _, e := range w.edits {
		if e.Parameter.UnitFrom != nil {
			blocks = addBlocks(blocks, e.Parameter.UnitFrom.Block)
		}
	}
	blocks = addBlocks(blocks, affectedBy(w.profile, w.edits)...)
	slices.Reverse(blocks)
	return blocks
}

// blocksToRead puts the blocks that only the expected values need before the write's own.
func (w *write) blocksToRead() []*profile.Block {
	own := w.ownBlocks()
	var others []*profile.Block
	for _, e := range w.expected {
		others = append(others, e.Parameter.Block)
		if e.Unit != "" && e.Parameter.UnitFrom != nil {
			others = append(others, e.Parameter.UnitFrom.Block)
		}
	}
	others = slices.DeleteFunc(others, func(block *profile.Block) bool { return slices.Contains(own, block) })
	return append(others, own...)
}

func (w *write) prepare(ctx context.Context) error {
	err := w.refresh(ctx, stale, w.blocksToRead()...)
	if err != nil {
		return err
	}
	for _, e := range w.edits {
		err = w.need(e.Parameter)
		if err != nil {
			return err
		}
		w.noteBefore(e)
		w.Record.Changes = append(w.Record.Changes, e.Change)
	}
	err = cmp.Or(w.guardValues(), w.guardPreview(w.edits))
	if err != nil {
		return err
	}
	err = w.guardCounter(ctx)
	if err != nil {
		return err
	}
	for _, s := range w.steps {
		err = w.planStep(ctx, s)
		if err != nil {
			return err
		}
	}
	return nil
}

func (w *write) planStep(ctx context.Context, s edit.Step) error {
	before := w.before.Data(s.Block())
	request, err := s.Request(before, w.before.Live())
	for _, e := range s {
		err = cmp.Or(err, w.guardUnit(e))
	}
	if err != nil || s.IsHeld(before, w.before.Live()) {
		return err
	}
	return w.planCommand(ctx, s, request)
}

// noteBefore fills in what the device holds, and the unit that the new value will be in.
func (w *write) noteBefore(e *edit.Edit) {
	unitBefore := w.before.Unit(e.Parameter)
	unitAfter := unitBefore
	if newUnit := w.newUnitOf(e.Parameter); newUnit != nil {
		unitAfter = newUnit.Value.String()
	}
	e.Change.Before = parameters.Message(valueIn(w.before, e.Parameter))
	edit.SetUnits(e.Change, unitBefore, unitAfter)
}

func (w *write) commit(ctx context.Context) Outcome {
	failed := w.applySteps(ctx)
	w.readBack(ctx, w.ownBlocks())
	undone, unchecked := w.checkTaken()
	switch {
	case undone != nil && failed != nil:
		w.note("%s: %v", undone.Names(), errChangedAgain)
	case undone != nil:
		failed = fmt.Errorf("%s: %w", undone.Names(), errChangedAgain)
	case unchecked != nil && failed == nil:
		failed = failure.Uncertain.Errorf("%s: the device held the requested value, but it cannot be read again after the later commands", unchecked.Names())
	}
	var applied edit.Step
	for _, e := range w.edits {
		if t := w.taken[e]; e.Change.GetApplied() && isReplaced(e, t.value) {
			w.note("%s: the device has set %s in place of %s", e.Parameter.Name, t.value, e.Value)
		}
		if e.Change.GetApplied() && slices.Contains(w.changed, e) {
			applied = append(applied, e)
		}
	}
	if failed != nil && applied != nil {
		w.note("applied: %s", applied.Names())
	}
	hasEffects := w.listChanges(ctx, w.edits, false)
	return w.outcome(failed, hasEffects)
}

func (w *write) applySteps(ctx context.Context) error {
	for _, s := range w.steps {
		err := w.apply(ctx, s)
		if err != nil {
			return fmt.Errorf("%s: %w", s.Names(), err)
		}
		notTaken := slices.DeleteFunc(slices.Clone(s), func(e *edit.Edit) bool { return w.reasons[e] == nil })
		if len(notTaken) > 0 {
			return fmt.Errorf("%s: %w", notTaken.Names(), w.reasons[notTaken[0]])
		}
	}
	return nil
}

// apply writes one step, unless the device holds its values already.
func (w *write) apply(ctx context.Context, s edit.Step) error {
	hasOtherValues, err := w.readStep(ctx, s)
	err = cmp.Or(err, w.need(s[0].Parameter))
	if err == nil && hasOtherValues {
		err = w.guardAgain(s.Block())
	}
	if err != nil {
		return err
	}
	current := w.now.Data(s.Block())
	patched, request, err := s.Patch(current, w.now.Live())
	if err != nil {
		return err
	}
	err = w.checkUnits(ctx, s, patched)
	if err != nil {
		return err
	}
	if !s.IsHeld(current, w.now.Live()) {
		return w.sendStep(ctx, s, request, anyBlock)
	}
	delete(w.plan, s.Write())
	for _, e := range s {
		w.noteTaken(e, e.Value, false)
	}
	return nil
}

// guardAgain follows someone else's change of a block during the write.
func (w *write) guardAgain(block *profile.Block) error {
	for _, e := range w.edits {
		if e.Parameter.Block == block {
			w.noteBefore(e)
		}
	}
	if w.counter != nil {
		return failure.Interrupted.Errorf("expectedChangeCounter: someone else has changed the device during this write")
	}
	return cmp.Or(w.guardValues(), w.guardPreview(w.edits))
}
