package control

import (
	"context"
	"slices"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/control/backup"
	"github.com/hartgate/hartgate/internal/control/edit"
	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/hart"
)

// restoration is the procedure for a restore. Unlike a write, it goes on past a step that fails, and is judged by what
// the device holds at the end. This file has its steps before the intent, restoration_send.go the sending,
// restoration_judge.go the outcome, and restoration_recover.go the outcome after a crash.
type restoration struct {
	change  *change
	session *session
	request *pb.RestoreBackupRequest

	goal   *backup.Goal
	steps  []edit.Step
	blocks []*profile.Block // all that it reads
	// progress is told how far it has come. Each block counts for its first and its last reading, and each step once.
	progress    func(done int)
	done, total int

	survey   *survey
	planned  plan
	attempts map[*profile.Write]*attempt
	reasons  map[*edit.Edit]string // why a setting was not written, or not taken
	sent     []*edit.Edit          // that a command was to change
	notes    []string
	stopped  error // what has ended it early
}

func validateRestore(ch *change, r *pb.RestoreBackupRequest) (*restoration, error) {
	goal, err := backup.NewGoal(ch.session.target.Description, r.GetBackup(), r.GetIncludeIdentity())
	if err != nil {
		return nil, err
	}
	ch.session.waitsForRoom = true // in the background, no caller is there to try again
	edits := goal.Writable()
	steps := identityLast(edit.Steps(ch.session.profile(), edits))
	blocks := addBlocks(goal.Blocks(), reachOf(ch.session.profile(), edits)...)
	return &restoration{
		change: ch, session: ch.session, request: r, goal: goal, steps: steps, blocks: blocks,
		progress: func(int) {}, total: 2*len(blocks) + len(steps), planned: newPlan(ch, steps),
		attempts: map[*profile.Write]*attempt{}, reasons: map[*edit.Edit]string{},
	}, nil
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

func (r *restoration) advance() {
	r.done++
	r.progress(r.done)
}

func (r *restoration) read(ctx context.Context) ([]*pb.SentCommand, error) {
	r.survey = newSurvey(r.session)
	for _, block := range r.blocks {
		err := r.survey.read(ctx, block)
		if err != nil {
			return nil, err
		}
		r.advance()
	}
	state := r.survey.state
	err := r.change.needRoles(r.dueWrites())
	if err != nil {
		// No call may be waiting any longer, whose end would record the attempt.
		r.change.controller.Deny(ctx, r.change.caller, r.request, err)
		return nil, recordedDenial{err}
	}
	err = r.planCommands(ctx)
	if err != nil {
		return nil, err
	}
	// The intent holds the whole goal, so that it can be settled after a crash.
	record := r.change.record
	for _, e := range r.goal.Settings {
		state.NoteBefore(e)
		record.Changes = append(record.Changes, e.Change)
	}
	record.Changes = append(record.Changes, r.goal.Foreign...)
	record.LeftToDo = r.goal.LeftToDo(state, func(*edit.Edit) string { return "it differed when the restore began" })
	return r.planned.commands(), nil
}

// dueWrites lists the values that differ, and those that will once what they depend on has been written.
func (r *restoration) dueWrites() []*edit.Edit {
	return slices.DeleteFunc(r.goal.Writable(), func(e *edit.Edit) bool {
		_, unreadable := r.survey.state.Value(e.Parameter)
		return unreadable != nil || r.goal.IsReached(e, r.survey.state)
	})
}

// planCommands works out and guards the commands whose bytes are known before anything is sent.
func (r *restoration) planCommands(ctx context.Context) error {
	var unsettled []*profile.Block
	for _, s := range r.steps {
		d := r.draft(s)
		if d.changing == nil {
			continue
		}
		err := r.change.guardCommand(ctx, d.request, r.request.GetAllowLoopCurrent())
		if err != nil {
			return err
		}
		if !slices.Contains(unsettled, s.Block()) {
			r.planned.add(s, d.request)
		}
		unsettled = addBlocks(unsettled, s.Block())
		unsettled = addBlocks(unsettled, reachOf(r.session.profile(), d.changing)...)
	}
	return nil
}
