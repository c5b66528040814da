package control

import (
	"context"
	"errors"
	"fmt"

	"github.com/hartgate/hartgate/internal/control/edit"
	"github.com/hartgate/hartgate/internal/control/failure"
	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/hart"
	"github.com/hartgate/hartgate/internal/loop"
)

var errUnknown = failure.Uncertain.Errorf("no final reply came, and reading back cannot tell whether the device has taken it")

// send applies the steps in order. It stops at the first that fails, since what follows may depend on it, as a range does on its unit.
func (w *write) send(ctx context.Context) {
	for _, s := range w.steps {
		err := w.apply(ctx, s)
		if err != nil {
			w.stopped = fmt.Errorf("%s: %w", s.Names(), err)
			return
		}
	}
}

// readBack reads the other blocks that the commands affect. Each step has read its own block back already.
func (w *write) readBack(ctx context.Context) {
	if !w.hasSent() {
		return
	}
	for _, block := range w.affected() {
		if block != w.fresh {
			_, _ = w.session.readAfter(ctx, block) // without this reading, the record lacks the effect
		}
	}
}

func (w *write) hasSent() bool { return len(w.change.record.GetCommands()) > 0 }

// apply writes one step, unless the device holds its values already.
func (w *write) apply(ctx context.Context, s edit.Step) error {
	live := w.session.live()
	current, err := w.current(ctx, s.Block())
	if err != nil {
		return err
	}
	patched, request, err := s.Patch(current, live)
	if err != nil {
		return err
	}
	err = w.checkUnits(ctx, s, patched)
	if err != nil {
		return err
	}
	if s.IsHeld(current, live) {
		w.planned.drop(s)
		w.session.touched(s.Block()).after = current
		s.MarkApplied()
		return nil
	}
	err = w.planned.announce(ctx, s, request)
	if err != nil {
		return err
	}
	return w.sendOnce(ctx, s, request, current)
}

// current returns a block as it is now, so that every byte that is not being changed goes back as it is.
func (w *write) current(ctx context.Context, block *profile.Block) ([]byte, error) {
	b := w.session.touched(block)
	switch {
	case block == w.fresh && b.after != nil:
		return b.after, nil
	case block == w.fresh:
		return b.before, nil
	}
	w.fresh = nil
	data, err := w.session.readAfter(ctx, block)
	if err != nil {
		return nil, err
	}
	if !b.isReached && edit.Differences(w.session.target.Description, block, b.before, data) != nil {
		err = w.yieldTo(ctx, block, data)
	}
	return data, err
}

// yieldTo has what someone else has changed in a block since the write began recorded, and checks the caller's guards again.
func (w *write) yieldTo(ctx context.Context, block *profile.Block, data []byte) error {
	w.session.watch.Compare(ctx, w.session.target, block, data)
	w.session.touched(block).before = data
	for _, e := range w.edits() {
		if e.Parameter.Block == block {
			w.noteBefore(e)
		}
	}
	if w.counter != nil {
		return failure.Interrupted.Errorf("expectedChangeCounter: someone else has changed the device during this write")
	}
	return guardValues(ctx, w.session, w.expected)
}

// sendOnce sends a step's command and reads its block back. The command is never repeated,
// since a setting can be a trigger, and the read-back tells all that a repeat would.
func (w *write) sendOnce(ctx context.Context, s edit.Step, request hart.Request, before []byte) error {
	w.noteReach(s)
	reply, err := w.session.send(ctx, request, loop.Once)
	isLost := errors.Is(err, loop.ErrUnanswered)
	if err != nil && !isLost && !failure.IsRefusal(err) {
		return err
	}
	if isLost && request.Command == hart.WritePollAddress {
		w.session.followAddress(ctx, request.Data)
	}
	after, unread := w.session.readAfter(ctx, s.Block())
	if unread == nil {
		w.fresh = s.Block()
	}
	switch {
	case failure.IsRefusal(err):
		return err
	case isLost && (unread != nil || s.IsInDoubt(before, after, w.session.live())):
		return errUnknown
	case unread != nil:
		w.note("%s: accepted, but not read back, since %v", s.Names(), unread)
		s.MarkApplied()
		return nil
	}
	notes, notTaken := verify(w.session.target.Description, s, exchanged{before, after, reply.Code, isLost})
	w.notes = append(w.notes, notes...)
	if notTaken != nil && errors.Is(err, loop.ErrUnfinished) {
		return errUnknown // the device is still at work, and may take the value yet
	}
	return notTaken
}

// noteReach marks all that a step is about to write or affect, and drops the readings that it will outdate.
func (w *write) noteReach(s edit.Step) {
	w.fresh = nil
	w.session.touched(s.Block()).after = nil
	for _, e := range s {
		w.written = append(w.written, e.Parameter)
	}
	for _, block := range addBlocks(reachOf(w.session.profile(), s), s.Block()) {
		if b := w.session.touched(block); b != nil {
			b.isReached = true
		}
	}
}
