package control

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/control/edit"
	"github.com/hartgate/hartgate/internal/control/failure"
	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/hart"
	"github.com/hartgate/hartgate/internal/plant/parameters"
)

// Write changes parameters. With an error it may also return the record.
func (c *Controller) Write(ctx context.Context, r *pb.UpdateParametersRequest) (*pb.AuditRecord, error) {
	return c.perform(ctx, pb.AuditKind_AUDIT_KIND_WRITE, r, func(ch *change) (procedure, error) { return validateWrite(ch, r) })
}

// write is the procedure for a change of parameters that a caller names.
// This file has its steps before the intent, apply.go the sending, and judge.go the outcome.
type write struct {
	change  *change
	session *session

	steps        []edit.Step
	expected     []edit.Expectation
	counter      *uint32 // the change counter that the caller expects
	allowCurrent bool

	fresh   *profile.Block // read last, with nothing sent since
	planned plan
	written []*profile.Parameter // by the commands sent
	notes   []string
	stopped error // what has kept the last steps from being sent
}

func newWrite(ch *change, edits []*edit.Edit, allowCurrent bool) *write {
	steps := edit.Steps(ch.session.profile(), edits)
	return &write{change: ch, session: ch.session, steps: steps, allowCurrent: allowCurrent, planned: newPlan(ch, steps)}
}

func validateWrite(ch *change, r *pb.UpdateParametersRequest) (*write, error) {
	if len(r.GetValues()) == 0 {
		return nil, failure.Invalid.Errorf("values: give at least one parameter")
	}
	device := ch.session.target.Description
	edits, err := edit.Read(device, r.GetValues())
	if err != nil {
		return nil, err
	}
	w := newWrite(ch, edits, r.GetAllowLoopCurrent())
	w.counter = r.ExpectedChangeCounter
	w.expected, err = edit.ReadExpectations(device, r.GetExpected())
	return w, cmp.Or(ch.needRoles(edits), err)
}

// needRoles refuses a caller who may not write one of the values.
func (ch *change) needRoles(edits []*edit.Edit) error {
	criticalIsReserved := ch.controller.policy().ReservesCritical
	for _, e := range edits {
		err := ch.caller.Need(parameters.RoleToWrite(e.Parameter, criticalIsReserved))
		if err != nil {
			return fmt.Errorf("%s: %w", e.Parameter.Name, err)
		}
	}
	return nil
}

func (w *write) edits() []*edit.Edit { return slices.Concat(w.steps...) }

// affected lists the other blocks that show what the write does.
func (w *write) affected() []*profile.Block {
	blocks := reachOf(w.session.profile(), w.edits())
	for _, e := range w.edits() {
		if e.Parameter.UnitFrom != nil {
			blocks = addBlocks(blocks, e.Parameter.UnitFrom.Block)
		}
	}
	return blocks
}

// addBlocks appends the blocks that are not in the list yet.
func addBlocks(blocks []*profile.Block, more ...*profile.Block) []*profile.Block {
	for _, block := range more {
		if !slices.Contains(blocks, block) {
			blocks = append(blocks, block)
		}
	}
	return blocks
}

func (w *write) read(ctx context.Context) ([]*pb.SentCommand, error) {
	err := w.session.readAffected(ctx, w.affected())
	if err != nil {
		return nil, err
	}
	err = w.readOwnBlocks(ctx)
	if err != nil {
		return nil, err
	}
	err = guardValues(ctx, w.session, w.expected)
	if err != nil {
		return nil, err
	}
	err = guardCounter(ctx, w.session, w.counter)
	if err != nil {
		return nil, err
	}
	err = w.planCommands(ctx)
	return w.planned.commands(), err
}

// readOwnBlocks goes backwards, so that the first block to be written is the last one read.
func (w *write) readOwnBlocks(ctx context.Context) error {
	for _, s := range slices.Backward(w.steps) {
		wasRead := w.session.touched(s.Block()) != nil
		_, err := w.session.readBefore(ctx, s.Block())
		if err != nil {
			return fmt.Errorf("cannot read %s: %w", s.Names(), err)
		}
		if !wasRead {
			w.fresh = s.Block()
		}
	}
	return nil
}

// planCommands works out and guards each step's command, and lists the edits in the record.
func (w *write) planCommands(ctx context.Context) error {
	live := w.session.live()
	var unsettled []*profile.Block // by earlier steps, so that the bytes for them are known only later
	for _, s := range w.steps {
		before := w.session.before(s.Block())
		request, err := s.Request(before, live)
		if err != nil {
			return err
		}
		err = w.change.guardCommand(ctx, request, w.allowCurrent)
		if err != nil {
			return err
		}
		if request.Command == hart.WritePollAddress {
			w.fresh = nil // its guard has taken time on the wire
		}
		isNeeded := !s.IsHeld(before, live)
		if isNeeded && !slices.Contains(unsettled, s.Block()) {
			w.planned.add(s, request)
		}
		if isNeeded {
			unsettled = append(unsettled, reachOf(w.session.profile(), s)...)
		}
		for _, e := range s {
			w.noteBefore(e)
			err = w.guardUnit(e)
			if err != nil {
				return err
			}
			w.change.record.Changes = append(w.change.record.Changes, e.Change)
		}
	}
	return nil
}

// noteBefore fills in what the device holds, and the unit that the new value will be in.
func (w *write) noteBefore(e *edit.Edit) {
	p := e.Parameter
	unitBefore := w.session.unitOf(p, w.session.before)
	unitAfter := unitBefore
	if newUnit := w.newUnitOf(p); newUnit != nil {
		unitAfter = newUnit.Value.String()
	}
	e.Change.Before = parameters.Message(w.heldBefore(e))
	edit.SetUnits(e.Change, unitBefore, unitAfter)
}

func (w *write) heldBefore(e *edit.Edit) profile.Value {
	return e.HeldIn(w.session.before(e.Parameter.Block), w.session.live())
}

func (w *write) note(format string, args ...any) {
	w.notes = append(w.notes, fmt.Sprintf(format, args...))
}
