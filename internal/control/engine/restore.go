package engine

import (
	"context"
	"fmt"
	"slices"

	"google.golang.org/protobuf/proto"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/control/backup"
	"github.com/hartgate/hartgate/internal/control/edit"
	"github.com/hartgate/hartgate/internal/control/failure"
	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/hart"
)

// restore is the procedure for a backup. Unlike a write, it goes on past a step that fails, and it is applied only
// if the device holds every value exactly. restore_send.go has the order of sending, and restore_draft.go each step's command.
type restore struct {
	*writer
	goal     *backup.Goal
	toRead   []*profile.Block
	wasHeld  map[*edit.Edit]bool // when the restore began
	attempts map[*profile.Write]attempt
	counter  *uint16 // the change counter before the first reading; nil if it is not known
	done     int     // each block counts for its first and its last reading, and each step once
}

func newRestore(s *session, request *pb.RestoreBackupRequest) (r *restore, steps int, err error) {
	goal, err := backup.NewGoal(s.now.Device, request.GetBackup(), request.GetIncludeIdentity())
	if err != nil {
		return nil, 0, err
	}
	r = &restore{
		writer: newWriter(s, goal.Settings, identityLast(edit.Steps(s.profile, goal.Writable())), request.GetAllowLoopCurrent()),
		goal:   goal, toRead: blocksOfGoal(s.profile, goal),
		wasHeld: map[*edit.Edit]bool{}, attempts: map[*profile.Write]attempt{},
	}
	return r, 2*len(r.toRead) + len(r.steps), nil
}

func blocksOfGoal(p *profile.Profile, goal *backup.Goal) []*profile.Block {
	return addBlocks(goal.Blocks(), affectedBy(p, goal.Writable())...)
}

// identityLast puts the names behind the other settings, and the address behind those. Whatever follows a tag or an
// address thus meets the device only once it measures as it should, and so does a loop current that is switched on.
func identityLast(steps []edit.Step) []edit.Step {
	rank := func(s edit.Step) int {
		switch {
		case s.Write().Command == hart.WritePollAddress:
			return 2
		case hasIdentity(s):
			return 1
		}
		return 0
	}
	slices.SortStableFunc(steps, func(x, y edit.Step) int { return rank(x) - rank(y) })
	return steps
}

func hasIdentity(s edit.Step) bool {
	return slices.ContainsFunc(s, func(e *edit.Edit) bool { return isIdentity(e.Parameter) })
}

func isIdentity(p *profile.Parameter) bool { return p.Restore == profile.RestoreIdentity }

func (r *restore) advance() {
	r.done++
	r.Progress(r.done)
}

func (r *restore) prepare(ctx context.Context) error {
	r.counter = r.readCounter(ctx)
	err := r.readAll(ctx)
	if err != nil {
		return err
	}
	// The intent holds the whole goal, so that it can be settled after a crash.
	for _, e := range r.edits {
		r.now.NoteBefore(e)
		r.wasHeld[e] = r.now.Holds(e)
		r.Record.Changes = append(r.Record.Changes, e.Change)
	}
	r.Record.Changes = append(r.Record.Changes, r.goal.Foreign...)
	r.Record.LeftToDo = r.goal.LeftToDo(r.now, func(*edit.Edit) string { return "it differed when the restore began" })
	err = r.needRoles(r.dueWrites()...)
	if err != nil {
		return err
	}
	err = r.guardPreview(r.goal.Writable())
	if err != nil {
		return err
	}
	return r.planCommands(ctx)
}

// planCommands guards the command of each step that has something to write.
func (r *restore) planCommands(ctx context.Context) error {
	for _, s := range r.steps {
		d := r.draft(s)
		if d.changing == nil {
			continue
		}
		err := r.planCommand(ctx, d.changing, d.request)
		if err != nil {
			return err
		}
	}
	return nil
}

// readAll reads every block that has not been read since the last command, since any command may have changed it.
func (r *restore) readAll(ctx context.Context) error {
	r.now.Device = r.Device.Describe()
	for _, block := range r.toRead {
		err := r.Stopping()
		if err != nil && r.statusOf(block).age != upToDate {
			return err
		}
		err = r.refresh(ctx, maybeStale, block)
		if err != nil {
			return err
		}
		r.advance()
	}
	return nil
}

// dueWrites lists the values that differ, and those that will once what they depend on has been written.
func (r *restore) dueWrites() []*edit.Edit {
	return slices.DeleteFunc(r.goal.Writable(), func(e *edit.Edit) bool {
		_, unreadable := r.now.Value(e.Parameter)
		return unreadable != nil || r.goal.IsReached(e, r.now)
	})
}

func (r *restore) commit(ctx context.Context) Outcome {
	failed := r.applySteps(ctx)
	unread := r.readAll(ctx)
	if failed == nil {
		failed = unread
	}
	isWhollyRead := failed == nil
	for _, e := range r.changed {
		if status := r.statusOf(e.Parameter.Block); status.age == maybeStale {
			status.age = stale // the last reading has not come this far, and a later command may have undone the value
		}
	}
	r.forget(stale)
	r.checkTaken()
	r.Record.LeftToDo = r.goal.LeftToDo(r.now, r.whyLeft)
	if failed == nil && r.Record.GetLeftToDo() != nil {
		failed = failure.WrongState.Errorf("the device does not hold the whole backup")
	}
	hasEffects := r.listChanges(ctx, r.worthListing(), false)
	outcome := r.outcome(failed, hasEffects)
	if isWhollyRead {
		outcome.Current, outcome.Counter = r.currentBlocks(ctx)
	}
	return outcome
}

// readCounter returns nil if the device has no change counter, or does not give it. That only costs the gateway more reading later.
func (r *restore) readCounter(ctx context.Context) *uint16 {
	if !r.now.Device.Identity.HasCounter {
		return nil
	}
	data, _ := r.Device.Read(ctx, profile.Query{Command: hart.ReadIdentity})
	identity, err := hart.DecodeIdentity(data)
	if err != nil || !identity.HasCounter {
		return nil
	}
	return &identity.ChangeCounter
}

// currentBlocks lists the blocks of the last reading, with the change counter after it.
// There are none if that counter shows that someone else may have changed the device during the restore.
func (r *restore) currentBlocks(ctx context.Context) (blocks []*profile.Block, counter uint16) {
	after := r.readCounter(ctx)
	if r.counter == nil || after == nil || int(*after-*r.counter) > r.countUnrefused() {
		return nil, 0
	}
	return slices.DeleteFunc(slices.Clone(r.toRead), func(block *profile.Block) bool { return r.now.Data(block) == nil }), *after
}

// whyLeft explains why the device does not hold a value that a restore can write.
func (r *restore) whyLeft(e *edit.Edit) string {
	_, hadItsStep := r.attempts[e.Parameter.Write]
	t, wasTaken := r.taken[e]
	unit := backup.CheckUnit(e, r.now)
	switch {
	case r.reasons[e] != nil:
		return r.reasons[e].Error()
	case wasTaken && t.value != e.Value:
		return fmt.Sprintf("the device has set %s in its place", t.value)
	case !hadItsStep:
		return "the restore stopped before it was written"
	case unit != nil:
		return unit.Error()
	}
	return errChangedAgain.Error()
}

// worthListing cuts a restore's lines down from the whole backup to what it has changed, and what still differs.
// It marks those as applied that have come right without a command of their own, as a second view of a written setting does.
func (w *writer) worthListing() (listed []*edit.Edit) {
	for _, e := range w.edits {
		_, unknown := w.now.Value(e.Parameter)
		switch {
		case slices.Contains(w.changed, e), unknown == nil && !w.now.Holds(e), unknown != nil && differed(e.Change):
			listed = append(listed, e)
		case differed(e.Change) && w.changed != nil:
			e.Change.Applied = true
			listed = append(listed, e)
		}
	}
	return listed
}

// differed reports whether the device is known to have held another value than the requested one, or the same number in another unit.
func differed(line *pb.Change) bool {
	return line.GetBefore() != nil && (line.GetUnitBefore() != "" || !proto.Equal(line.GetBefore(), line.GetRequested()))
}
