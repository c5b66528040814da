package control

import (
	"context"
	"slices"

	"google.golang.org/protobuf/proto"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/control/backup"
	"github.com/hartgate/hartgate/internal/control/edit"
	"github.com/hartgate/hartgate/internal/control/failure"
	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/hart"
)

// readBackRestore settles a restore after a crash, by all that its intent asks of the device.
func (ch *change) readBackRestore(ctx context.Context) error {
	s := ch.session
	goal := backup.GoalOf(s.target.Description, ch.record)
	blocks := addBlocks(goal.Blocks(), reachOf(s.profile(), goal.Writable())...)
	if slices.ContainsFunc(blocks, func(b *profile.Block) bool { return b.Command == hart.ReadLoopConfig }) {
		ch.followRecordedAddress(ctx)
	}
	state, err := s.surveyAfterCrash(ctx, blocks)
	if err != nil {
		return err
	}
	changed, isUnclear := settleSettings(goal, state)
	ch.record.LeftToDo = goal.LeftToDo(state, func(*edit.Edit) string { return "the gateway stopped, and the device does not hold it" })
	listChanges(ctx, s, goal, state, changed, true)
	switch {
	case ch.record.GetLeftToDo() == nil:
		ch.setOutcome(pb.Outcome_OUTCOME_APPLIED, failure.None, "%s; reading back shows that the device has taken it", interrupted)
	case isUnclear:
		ch.setOutcome(pb.Outcome_OUTCOME_UNKNOWN, failure.Uncertain, "%s, and the device now holds neither the old nor the requested values", interrupted)
	case changed == nil:
		ch.setOutcome(pb.Outcome_OUTCOME_REJECTED, failure.Interrupted, "%s; reading back shows that the device still holds the old values", interrupted)
	default:
		ch.setOutcome(pb.Outcome_OUTCOME_PARTIAL, failure.Interrupted, "%s; reading back shows that the device has taken part of it", interrupted)
	}
	ch.summariseLeftToDo()
	return nil
}

// surveyAfterCrash reads blocks, and takes their baselines for what they held before. It fails on silence.
func (s *session) surveyAfterCrash(ctx context.Context, blocks []*profile.Block) (*backup.State, error) {
	state := backup.NewState(s.target.Description)
	for _, block := range blocks {
		data, err := s.read(ctx, block.Query)
		if err != nil && !backup.IsGap(err) {
			return nil, err
		}
		state.Note(block, data, err)
		s.blocks[block.Key()] = &touchedBlock{before: s.watch.Known(ctx, block), after: data}
	}
	return state, nil
}

// settleSettings finds the values that the device has taken, and whether any has become something that the restore does not explain.
func settleSettings(goal *backup.Goal, state *backup.State) (changed []*edit.Edit, isUnclear bool) {
	var unexplained []*edit.Edit
	for _, e := range goal.Writable() {
		held, unknown := state.Value(e.Parameter)
		if unknown != nil || e.Change.GetBefore() == nil && !state.Holds(e) {
			continue
		}
		// Only the verdict is wanted of settleValue, since the line's units are those of the goal until it is listed.
		result := settleValue(e.Parameter, proto.CloneOf(e.Change), held, state.Unit(e.Parameter))
		e.Change.Applied = result == taken
		if e.Change.GetApplied() {
			changed = append(changed, e)
		}
		if result == unclear {
			unexplained = append(unexplained, e)
		}
	}
	isUnclear = slices.ContainsFunc(unexplained, func(e *edit.Edit) bool {
		return !slices.ContainsFunc(changed, func(cause *edit.Edit) bool { return e.Parameter.DependsOn(cause.Parameter) })
	})
	return changed, isUnclear
}
