package control

import (
	"context"
	"encoding/hex"
	"errors"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/structpb"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/control/edit"
	"github.com/hartgate/hartgate/internal/control/failure"
	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/hart"
	"github.com/hartgate/hartgate/internal/lib/pace"
	"github.com/hartgate/hartgate/internal/loop"
	"github.com/hartgate/hartgate/internal/plant/parameters"
	"github.com/hartgate/hartgate/internal/store"
)

// This file closes the records that a crash has left pending, by reading back. Nothing is ever sent again.

const (
	// settleWait is how long a device has to come online after a start, before its open intent is closed as unknown.
	settleWait = 2 * time.Minute
	// settleRetry is the pause before each try to read it back.
	settleRetry = 200 * time.Millisecond
)

const interrupted = "the gateway stopped during this change"

// settleOnceOpen is for a gateway that has started on a full disk.
func (c *Controller) settleOnceOpen(ctx context.Context) {
	select {
	case <-c.journal.Opened():
	case <-ctx.Done():
		return
	}
	err := c.settleOpenIntents(ctx)
	if err != nil && ctx.Err() == nil {
		c.log.Error("the audit trail cannot be read, so all changes are refused", "error", err)
	}
}

// settleOpenIntents has each open record hold its device and its request ID until it is closed, and then lets other work begin.
func (c *Controller) settleOpenIntents(ctx context.Context) error {
	open, err := c.journal.AuditRecords(ctx, store.AuditQuery{Outcome: pb.Outcome_OUTCOME_PENDING, Span: store.Always, Limit: -1})
	if err != nil {
		return err
	}
	changes, err := c.readmit(ctx, open)
	if err != nil {
		return err
	}
	byDevice := map[string][]*change{}
	for _, ch := range changes {
		id := ch.record.GetDeviceId()
		byDevice[id] = append(byDevice[id], ch)
	}
	for id, changes := range byDevice {
		device := c.watcher.Device(id)
		_ = device.TakeTurn(context.WithoutCancel(ctx)) // it cannot fail, and nobody else has a turn yet
		device.ExpectChange()
		c.settling.Go(func() {
			defer device.EndTurn()
			for _, ch := range changes {
				ch.settle(loop.ForChange(c.life()))
			}
		})
	}
	c.watcher.Begin()
	c.isReady.Store(true)
	return nil
}

// readmit admits a change for each open record, so that it can be settled. If one is refused, none stays admitted.
func (c *Controller) readmit(ctx context.Context, open []store.AuditRecord) (changes []*change, err error) {
	for _, r := range open {
		if r.GetKind() == pb.AuditKind_AUDIT_KIND_ACCEPT {
			c.closeAcceptance(ctx, r.AuditRecord) // it needs no device
			continue
		}
		ch := &change{controller: c, record: r.AuditRecord}
		ch.session = newSession(c.reader, c.watcher.Device(r.GetDeviceId()), ch.record)
		ch.session.waitsForRoom = true
		ch.release, err = c.admission.admit(ctx, ch.key())
		if err != nil {
			for _, admitted := range changes {
				admitted.release()
			}
			return nil, err
		}
		changes = append(changes, ch)
	}
	return changes, nil
}

// settle closes the record, unless the gateway is stopping again, which leaves it to the next start.
func (ch *change) settle(ctx context.Context) {
	defer ch.release()
	ch.session.watch.BeginChange(ctx, ch.record.GetId())
	err := ch.readBackWhenOnline(ctx)
	if err != nil && ctx.Err() != nil {
		return
	}
	if err != nil {
		ch.setOutcome(pb.Outcome_OUTCOME_UNKNOWN, failure.Uncertain, "%s, and it cannot be read back: %v", interrupted, err)
		ch.summariseLeftToDo()
	}
	ch.recordOutcome(context.WithoutCancel(ctx))
}

func (ch *change) readBackWhenOnline(ctx context.Context) error {
	var readBack func(context.Context) error
	switch ch.record.GetKind() {
	case pb.AuditKind_AUDIT_KIND_WRITE:
		readBack = ch.readBackWrite
	case pb.AuditKind_AUDIT_KIND_RESTORE:
		readBack = ch.readBackRestore
	default:
		readBack = ch.readBackCommand
	}
	err := errors.New("it has not come online")
	limit := time.Now().Add(settleWait)
	for err != nil && time.Now().Before(limit) {
		slept := pace.Sleep(ctx, settleRetry)
		if !slept {
			break
		}
		target, offline := ch.controller.plant.Target(ch.record.GetDeviceId())
		if offline == nil {
			ch.session.target = target
			err = readBack(ctx)
		}
	}
	return err
}

// readBackCommand settles an action or a raw command. Only one that writes known parameters can be told to have been carried out.
func (ch *change) readBackCommand(ctx context.Context) error {
	s := ch.session
	ch.setOutcome(pb.Outcome_OUTCOME_UNKNOWN, failure.Uncertain, "%s, so the device may or may not have carried it out", interrupted)
	if len(ch.record.GetCommands()) == 0 {
		return nil
	}
	sent := ch.record.GetCommands()[0]
	data, _ := hex.DecodeString(sent.GetRequest()) // the gateway wrote these digits itself
	request := hart.Request{Command: hart.Command(sent.GetCommand()), Data: data}
	if request.Command == hart.WritePollAddress {
		s.followAddress(ctx, data)
	}
	err := s.readAfterCrash(ctx, blocksChangedBy(s.profile(), request))
	if err != nil {
		return err
	}
	held, missed := s.rawWrites(request)
	s.accountFor(ctx, cause{written: held, acted: effectsOfActions(s.profile(), request), isLate: true})
	if held != nil && missed == nil {
		ch.setOutcome(pb.Outcome_OUTCOME_APPLIED, failure.None, "%s; reading back shows that the device has taken it", interrupted)
	}
	return nil
}

// readBackWrite settles a write by the fate of each of its values.
func (ch *change) readBackWrite(ctx context.Context) error {
	s := ch.session
	var fates []fate
	var written []*profile.Parameter
	for _, line := range ch.record.GetChanges() {
		p := s.profile().Parameter(line.GetName())
		if p == nil {
			fates = append(fates, unclear)
			continue
		}
		if p.Block.Command == hart.ReadLoopConfig && s.touched(p.Block) == nil {
			ch.followRecordedAddress(ctx)
		}
		err := s.readAfterCrash(ctx, addBlocks([]*profile.Block{p.Block}, reachOf(s.profile(), []*edit.Edit{{Parameter: p}})...))
		if err != nil {
			return err
		}
		held := edit.ValueIn(p, s.after(p.Block), s.live())
		result := settleValue(p, line, held, s.unitOf(p, s.after))
		fates = append(fates, result)
		if result == taken {
			written = append(written, p)
		}
	}
	s.accountFor(ctx, cause{written: written, isLate: true})
	switch {
	case slices.Contains(fates, unclear):
		ch.setOutcome(pb.Outcome_OUTCOME_UNKNOWN, failure.Uncertain, "%s, and the device now holds neither the old nor the requested values", interrupted)
	case !slices.Contains(fates, untouched):
		ch.setOutcome(pb.Outcome_OUTCOME_APPLIED, failure.None, "%s; reading back shows that the device has taken it", interrupted)
	case !slices.Contains(fates, taken):
		ch.setOutcome(pb.Outcome_OUTCOME_REJECTED, failure.Interrupted, "%s; reading back shows that the device still holds the old values", interrupted)
	default:
		ch.setOutcome(pb.Outcome_OUTCOME_PARTIAL, failure.Interrupted, "%s; reading back shows that the device has taken part of it", interrupted)
	}
	return nil
}

func (ch *change) followRecordedAddress(ctx context.Context) {
	for _, line := range ch.record.GetChanges() {
		p := ch.session.profile().Parameter(line.GetName())
		isAddress := p != nil && p.Block.Command == hart.ReadLoopConfig && p.At == 0
		if isAddress {
			ch.session.followAddress(ctx, []byte{byte(line.GetRequested().GetNumberValue())})
		}
	}
}

// fate is what reading back shows of one requested value.
type fate uint8

const (
	needless fate = iota // the device held it before
	taken
	untouched
	unclear
)

// settleValue judges a line of the record by the value and unit that the device holds.
// It fills those in, unless they are someone else's doing.
func settleValue(p *profile.Parameter, line *pb.Change, held profile.Value, unit string) fate {
	after := parameters.Message(held)
	number := func(v *structpb.Value) profile.Value { return profile.Number(v.GetNumberValue()) }
	// The same number in another unit is another value.
	changesUnit := line.GetUnitBefore() != ""
	isInNewUnit := !changesUnit || unit == line.GetUnit()
	wasHeld := !changesUnit && proto.Equal(line.GetBefore(), line.GetRequested())
	isRequested := isInNewUnit && proto.Equal(after, line.GetRequested())
	result := unclear
	switch {
	case wasHeld && !p.Moves:
		result = needless
	case isRequested || isInNewUnit && isRounded(p, number(line.GetBefore()), number(line.GetRequested()), held):
		result = taken
	case proto.Equal(after, line.GetBefore()) && !p.Moves:
		result = untouched
	case changesUnit && isInNewUnit:
		result = untouched // the device has converted the old value to the new unit
	}
	line.Applied = result == taken || isRequested
	line.After = nil
	if line.GetApplied() || result == untouched || p.Volatile {
		line.After = after
		edit.SetUnitAfter(line, unit)
	}
	return result
}
