package control

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/proto"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/hart"
	"github.com/hartgate/hartgate/internal/loop"
	"github.com/hartgate/hartgate/internal/parameters"
)

// Write changes parameters. With an error it may also return the record.
func (c *Controller) Write(ctx context.Context, r *pb.UpdateParametersRequest) (*pb.AuditRecord, error) {
	return c.perform(ctx, pb.AuditKind_AUDIT_KIND_WRITE, r, func(a *attempt) (work, error) {
		if len(r.GetValues()) == 0 {
			return nil, invalid("values: give at least one parameter")
		}
		edits, err := readEdits(a.Target, r.GetValues())
		if err != nil {
			return nil, err
		}
		w := &write{attempt: a, steps: planSteps(a.Profile, edits), allowCurrent: r.GetAllowLoopCurrent()}
		w.expected, err = readExpectations(a.Target, r.GetExpected())
		w.counter = r.ExpectedChangeCounter
		return w.run, cmp.Or(w.needRoles(edits), err)
	})
}

// write is a change of parameters: a plain one, or a restore.
type write struct {
	*attempt
	steps        []step
	expected     []expectation
	counter      *uint32
	allowCurrent bool
	// isRestore passes over blocks that the device lacks, as for another sensor, and stops with the gateway.
	isRestore bool

	fresh   *profile.Block // read last, with nothing sent since
	notes   []string
	planned map[*profile.Write]*pb.SentCommand // what the intent shows of the steps still to come
	written []*profile.Parameter               // by the commands sent
}

func (w *write) needRoles(edits []*edit) error {
	for _, e := range edits {
		if err := w.caller.Need(parameters.RoleOf(e.Role)); err != nil {
			return fmt.Errorf("%s: %w", e.Name, err)
		}
	}
	return nil
}

func (w *write) affected() (blocks []*profile.Block) {
	for _, e := range slices.Concat(w.steps...) {
		for _, block := range e.Affects {
			if !slices.Contains(blocks, block) {
				blocks = append(blocks, block)
			}
		}
		if e.UnitFrom != nil && !slices.Contains(blocks, e.UnitFrom.Block) && !w.isRestore {
			blocks = append(blocks, e.UnitFrom.Block)
		}
	}
	return blocks
}

func (w *write) run(ctx context.Context) error {
	total := 2 * len(w.steps)
	if err := w.prepare(ctx, total); err != nil || w.dryRun {
		return err
	}
	ctx, err := w.intend(ctx, w.plan())
	if err != nil {
		return err
	}
	for i, s := range w.steps {
		if w.isRestore && w.life().Err() != nil {
			err = loop.ErrStopped
		} else {
			err = w.apply(ctx, s)
		}
		if err != nil {
			// What follows may depend on this, as a range does on its unit.
			err = fmt.Errorf("%s: %w", s.names(), err)
			break
		}
		w.progress(total-len(w.steps)+i+1, total)
	}
	for _, block := range w.affected() {
		if len(w.record.GetCommands()) > 0 && block != w.fresh {
			_, _ = w.readAfter(ctx, block) // the record then lacks the effect
		}
	}
	w.judge(ctx, err)
	return nil
}

// plan lists the commands that are still to be sent, in their order.
func (w *write) plan() (commands []*pb.SentCommand) {
	for _, s := range w.steps {
		if command := w.planned[s[0].Write]; command != nil {
			commands = append(commands, command)
		}
	}
	return commands
}

// announce stores the intent again if a step's bytes are not those that it shows, as after an earlier step's effect on the block.
func (w *write) announce(ctx context.Context, s step, request hart.Request) error {
	defer delete(w.planned, s[0].Write)
	command := describeRequest(request)
	if proto.Equal(command, w.planned[s[0].Write]) {
		return nil
	}
	w.planned[s[0].Write] = command
	return w.storeIntent(ctx, w.plan())
}

// prepare reads the current values, and checks all that can be checked before the intent.
func (w *write) prepare(ctx context.Context, total int) error {
	if err := w.readAffected(ctx, w.affected()); err != nil {
		return err
	}
	// Backwards, so that the first block to be written is the last one read.
	for i, s := range slices.Backward(w.steps) {
		wasRead := w.blocks[s.block().Key()] != nil
		switch _, err := w.readBefore(ctx, s.block()); {
		case err == nil && !wasRead:
			w.fresh = s.block()
		case err == nil:
		case w.isRestore && isLack(err):
			w.notes = append(w.notes, fmt.Sprintf("%s: left out, since %v", s.names(), err))
			w.steps = slices.Delete(w.steps, i, i+1)
		default:
			return fmt.Errorf("cannot read %s: %w", s.names(), err)
		}
		w.progress(total/2-i, total)
	}
	if err := w.checkExpectations(ctx, w.expected, w.counter); err != nil {
		return err
	}
	w.planned = map[*profile.Write]*pb.SentCommand{}
	var unsettled []*profile.Block // by earlier steps, so that the bytes for them are known only later
	for _, s := range w.steps {
		before := w.blocks[s.block().Key()].before
		request, err := s.request(before, w.Live())
		if err != nil {
			return err
		}
		if request.Command == hart.WritePollAddress {
			if err := w.guardAddress(ctx, before, request.Data, w.allowCurrent); err != nil {
				return err
			}
			w.fresh = nil
		}
		isNeeded := !s.isHeld(before, w.Live())
		if isNeeded && !slices.Contains(unsettled, s.block()) {
			w.planned[s[0].Write] = describeRequest(request)
		}
		for _, e := range s {
			if isNeeded {
				unsettled = append(unsettled, e.Affects...)
			}
			w.noteBefore(e)
			w.record.Changes = append(w.record.Changes, e.change)
		}
	}
	return nil
}

// isLack reports whether the device has no such block, as opposed to withholding it for now.
func isLack(err error) bool {
	refusal, refused := errors.AsType[parameters.Refusal](err)
	return refused && (refusal.Code == hart.NotImplemented || refusal.Code == hart.InvalidSelection)
}

// noteBefore fills in what the device holds, and the unit that the new value will be in.
func (w *write) noteBefore(e *edit) {
	held, _ := e.Decode(w.blocks[e.Block.Key()].before, w.Live()) // it is absent then
	before := w.unitOf(e.Parameter, readingBefore)
	after := before
	for _, other := range slices.Concat(w.steps...) {
		if other.Kind != profile.UnitCode || other.Parameter != e.UnitFrom && other.Block != e.Block && !slices.Contains(other.Affects, e.Block) {
			continue
		}
		if old, _ := other.Decode(w.blocks[other.Block.Key()].before, w.Live()); e.Unit == "" && before != "" && old.String() == before {
			after = other.value.String()
		}
	}
	e.change.Before = parameters.Message(held)
	setUnits(e.change, before, after)
}

// apply writes one step and reads it back. The write is never repeated, since a
// setting can be a trigger, and the read-back tells all that a repeat would.
func (w *write) apply(ctx context.Context, s step) error {
	current, err := w.current(ctx, s.block())
	if err != nil {
		return err
	}
	request, err := s.request(current, w.Live())
	if err != nil {
		return err
	}
	for _, e := range s {
		if unit := e.UnitIn(current, w.Live()); e.unit != "" && e.unit != unit {
			return failure(codes.FailedPrecondition, "the backup has it in %s, and the device uses %s", e.unit, unit)
		}
	}
	if s.isHeld(current, w.Live()) {
		delete(w.planned, s[0].Write)
		w.blocks[s.block().Key()].after = current
		s.setApplied(true)
		return nil
	}
	err = w.announce(ctx, s, request)
	if err != nil {
		return err
	}

	w.fresh, w.blocks[s.block().Key()].after = nil, nil
	w.noteReach(s)
	reply, err := w.send(ctx, request, loop.Once)
	lost := errors.Is(err, loop.ErrUnanswered)
	if err != nil && !lost && !isRefusal(err) {
		return err
	}
	if lost && request.Command == hart.WritePollAddress {
		w.followAddress(ctx, request.Data)
	}
	after, readErr := w.readAfter(ctx, s.block())
	if readErr == nil {
		w.fresh = s.block()
	}
	switch {
	case isRefusal(err):
		return err
	case lost && (readErr != nil || slices.ContainsFunc(s, func(e *edit) bool { return e.Volatile })):
		return errUnknown
	case readErr != nil:
		w.notes = append(w.notes, fmt.Sprintf("%s: accepted, but not read back, since %v", s.names(), readErr))
		s.setApplied(true)
		return nil
	}
	notTaken := w.verify(s, current, after, reply.Code, lost)
	if notTaken != nil && errors.Is(err, loop.ErrUnfinished) {
		return errUnknown // it may take the value yet
	}
	return notTaken
}

func (w *write) noteReach(s step) {
	for _, e := range s {
		w.written = append(w.written, e.Parameter)
		for _, block := range append([]*profile.Block{e.Block}, e.Affects...) {
			if b := w.blocks[block.Key()]; b != nil {
				b.reached = true
			}
		}
	}
}

var errUnknown = failure(unknownCode, "no final reply came, and reading back cannot tell whether the device has taken it")

// current returns a block as it is now, so that every byte that is not being changed goes back as it is.
func (w *write) current(ctx context.Context, block *profile.Block) ([]byte, error) {
	b := w.blocks[block.Key()]
	switch {
	case block == w.fresh && b.after != nil:
		return b.after, nil
	case block == w.fresh:
		return b.before, nil
	case w.isRestore && len(w.record.GetCommands()) == 0 && w.holdsAll(block):
		return b.before, nil // nothing will be sent
	}
	w.fresh = nil
	data, err := w.readAfter(ctx, block)
	if err == nil && !b.reached && differences(block, b.before, data, w.Identity.Revision, w.Live()) != nil {
		err = w.yieldTo(ctx, b, data)
	}
	return data, err
}

// yieldTo records what someone else has changed in a block since the write began, and checks the caller's guards again.
func (w *write) yieldTo(ctx context.Context, b *touchedBlock, data []byte) error {
	w.reconcile(ctx, w.device, w.Target, b.Block, data)
	b.before = data
	for _, e := range slices.Concat(w.steps...) {
		if e.Block == b.Block {
			w.noteBefore(e)
		}
	}
	if w.counter != nil {
		return failure(codes.Aborted, "expectedChangeCounter: someone else has changed the device during this write")
	}
	return w.checkExpectations(ctx, w.expected, nil)
}

func (w *write) holdsAll(block *profile.Block) bool {
	return !slices.ContainsFunc(slices.Concat(w.steps...), func(e *edit) bool { return e.Block == block && !e.isHeld(w.blocks[block.Key()].before, w.Live()) })
}

func (e *edit) isHeld(block []byte, live []profile.Live) bool {
	held, _ := e.Decode(block, live)
	return held == e.value
}

func (s step) setApplied(applied bool) {
	for _, e := range s {
		e.change.Applied = applied
	}
}

// verify judges a step by what the device holds after it.
func (w *write) verify(s step, before, after []byte, code hart.ResponseCode, lost bool) error {
	var ignored step
	for _, e := range s {
		old, _ := e.Decode(before, w.Live())
		held, _ := e.Decode(after, w.Live())
		switch e.change.Applied = true; {
		case held == e.value || e.Volatile:
		// With a warning, the nearest value that the device can hold may be the old one.
		case held != old || !lost && code != hart.Success:
			w.notes = append(w.notes, fmt.Sprintf("%s: the device has set %s in place of %s", e.Name, held, e.value))
		default:
			e.change.Applied, ignored = false, append(ignored, e)
		}
	}
	switch {
	case ignored != nil && lost:
		return failure(codes.Unavailable, "no reply came, and the device still holds the old value; it is safe to try again with a new requestId")
	case ignored != nil:
		return failure(codes.FailedPrecondition, "the device has accepted the command, but still holds the old value of %s", ignored.names())
	case lost:
		w.notes = append(w.notes, fmt.Sprintf("%s: the reply was lost, and reading back shows that the device has taken it", s.names()))
	case code != hart.Success:
		w.notes = append(w.notes, fmt.Sprintf("%s: the device warns: %s", s.names(), w.Profile.Meaning(s[0].Write.Command, code)))
	}
	return nil
}

// judge completes the record. The error is what has stopped the steps, if anything has.
func (w *write) judge(ctx context.Context, err error) {
	var changed []string
	for _, e := range slices.Concat(w.steps...) {
		if after := w.blocks[e.Block.Key()].after; after != nil {
			held, _ := e.Decode(after, w.Live())
			e.change.After = parameters.Message(held)
			setUnitAfter(e.change, w.unitOf(e.Parameter, readingAfter))
		}
		resent := (e.Volatile || e.change.GetUnitBefore() != "") && slices.Contains(w.written, e.Parameter)
		if e.change.GetApplied() && (resent || !e.isHeld(w.blocks[e.Block.Key()].before, w.Live())) {
			changed = append(changed, e.Name)
		}
	}
	if w.isRestore { // a restore's record would otherwise list hundreds that were right already
		w.record.Changes = slices.DeleteFunc(w.record.Changes, func(c *pb.Change) bool { return c.GetApplied() && !slices.Contains(changed, c.GetName()) })
	}
	w.accountFor(ctx, cause{written: w.written})
	if err == nil && len(w.record.GetCommands()) == 0 {
		w.notes = append(w.notes, "the device held these values already, so nothing was sent")
	}
	if err != nil && changed != nil {
		w.notes = append(w.notes, "applied: "+strings.Join(changed, ", "))
	}
	outcome, code := pb.Outcome_OUTCOME_APPLIED, codes.OK
	if err != nil {
		w.notes, code = append([]string{err.Error()}, w.notes...), codeOf(err)
	}
	switch {
	case errors.Is(err, errUnknown):
		outcome = pb.Outcome_OUTCOME_UNKNOWN
	case err != nil && changed != nil:
		// Not Unavailable, on which a client would repeat what has been done.
		if outcome = pb.Outcome_OUTCOME_PARTIAL; code == codes.Unavailable {
			code = codes.Aborted
		}
	case err != nil:
		outcome = pb.Outcome_OUTCOME_REJECTED
	}
	w.end(outcome, code, "%s", strings.Join(w.notes, ". "))
}
