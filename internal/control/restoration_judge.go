package control

import (
	"context"
	"errors"
	"slices"
	"strings"

	"google.golang.org/protobuf/proto"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/control/backup"
	"github.com/hartgate/hartgate/internal/control/edit"
	"github.com/hartgate/hartgate/internal/control/failure"
	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/plant/parameters"
)

func (r *restoration) judge(ctx context.Context) {
	if r.stopped != nil {
		r.survey.forgetOutdated(errors.New("the restore stopped before it was read back"))
	}
	record := r.change.record
	record.LeftToDo = r.goal.LeftToDo(r.survey.state, r.whyLeft)
	changed := slices.DeleteFunc(slices.Clone(r.sent), func(e *edit.Edit) bool { return !e.Change.GetApplied() })
	listChanges(ctx, r.session, r.goal, r.survey.state, changed, false)

	failed := r.stopped
	switch {
	case failed != nil:
		r.notes = slices.Insert(r.notes, 0, failed.Error())
	case record.GetLeftToDo() != nil:
		failed = failure.WrongState.Errorf("the device does not hold the whole backup")
		r.notes = slices.Insert(r.notes, 0, failed.Error())
	case len(record.GetCommands()) == 0:
		r.notes = append(r.notes, "the device held these values already, so nothing was sent")
	}
	outcome, kind := outcomeOfWrite(failed, len(changed) > 0)
	r.change.setOutcome(outcome, kind, "%s", strings.Join(r.notes, ". "))
	r.change.summariseLeftToDo()
}

// whyLeft explains why the device does not hold a value that a restore can write.
func (r *restoration) whyLeft(e *edit.Edit) string {
	unit := backup.CheckUnit(e, r.survey.state)
	switch {
	case r.reasons[e] != "":
		return r.reasons[e]
	case r.attempts[e.Parameter.Write] == nil, r.stopped != nil && !e.Change.GetApplied():
		return "the restore stopped before it was written"
	case unit != nil:
		return unit.Error()
	}
	return "it was as in the backup in its turn, and has changed again since"
}

// summariseLeftToDo adds the settings that a restore has left to the record's detail.
func (ch *change) summariseLeftToDo() {
	if left := ch.record.GetLeftToDo(); left != nil {
		ch.record.Detail += ". " + backup.Summary(left)
	}
}

// listChanges cuts a restore's lines down from the whole backup to what it has changed, and what still differs.
func listChanges(ctx context.Context, s *session, goal *backup.Goal, state *backup.State, changed []*edit.Edit, isLate bool) {
	s.record.Changes = nil
	var written []*profile.Parameter
	var differing []*edit.Edit
	for _, e := range goal.Settings {
		held, unknown := state.Value(e.Parameter)
		e.Change.After = parameters.Message(held)
		differed := e.Change.GetUnitBefore() != "" || !proto.Equal(e.Change.GetBefore(), e.Change.GetRequested())
		edit.SetUnitAfter(e.Change, state.Unit(e.Parameter))
		switch {
		case slices.Contains(changed, e):
			written = append(written, e.Parameter)
			s.record.Changes = append(s.record.Changes, e.Change)
		case unknown == nil && !state.Holds(e), unknown != nil && differed && e.Change.GetBefore() != nil:
			differing = append(differing, e)
		case unknown == nil && differed && changed != nil && e.Change.GetBefore() != nil:
			// It has come right without a command of its own, as a second view of a setting that was written.
			e.Change.Applied = true
			s.record.Changes = append(s.record.Changes, e.Change)
		}
	}
	// What has happened to a value that was not written is an effect, or someone else's doing.
	s.accountFor(ctx, cause{written: written, isLate: isLate})
	for _, e := range differing {
		e.Change.Applied = false
		effect := slices.IndexFunc(s.record.GetChanges(), func(line *pb.Change) bool { return line.GetName() == e.Parameter.Name })
		if effect >= 0 {
			s.record.Changes[effect] = e.Change
		} else {
			s.record.Changes = append(s.record.Changes, e.Change)
		}
	}
}
