package control

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"google.golang.org/protobuf/proto"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/control/failure"
	"github.com/hartgate/hartgate/internal/loop"
	"github.com/hartgate/hartgate/internal/plant/access"
)

// change is one request on its way from a caller to its audit record.
type change struct {
	controller *Controller
	caller     access.Caller
	record     *pb.AuditRecord
	isDryRun   bool
	session    *session // with its device
	release    func()   // ends its admission
}

// procedure is what differs between kinds of change. Its methods are called in this order, with the device's turn held.
type procedure interface {
	// read reads what the device holds, checks the guards, and returns the commands that are to be sent.
	read(context.Context) ([]*pb.SentCommand, error)
	send(context.Context)
	// readBack reads what the commands may have changed.
	readBack(context.Context)
	// judge completes the record from all that has been seen.
	judge(context.Context)
}

// perform takes a request through the seven steps. With an error it may also return the record.
func (c *Controller) perform(ctx context.Context, kind pb.AuditKind, r deviceRequest, validate func(*change) (procedure, error)) (*pb.AuditRecord, error) {
	// 1. Authorise.
	ch, earlier, err := c.authorise(ctx, kind, r)
	if ch == nil {
		return earlier, cmp.Or(err, verdict(earlier))
	}
	defer ch.release()

	// 2. Validate.
	p, err := validate(ch)
	if err != nil {
		return nil, err
	}
	return ch.carryOut(ctx, p)
}

// carryOut takes the five steps for which a change needs the device to itself.
func (ch *change) carryOut(ctx context.Context, p procedure) (*pb.AuditRecord, error) {
	err := ch.takeTurn(ctx)
	if err != nil {
		return nil, err
	}
	defer ch.endTurn()
	ctx = loop.ForChange(ctx)

	// 3. Read.
	commands, err := p.read(ctx)
	if err != nil {
		return nil, err
	}
	if ch.isDryRun {
		ch.record.Id = "" // a dry run leaves no record
		return ch.record, nil
	}

	// 4. Record the intent. From here on, the caller cannot stop it.
	err = ch.recordIntent(ctx, commands)
	if err != nil {
		return nil, err
	}
	ctx = context.WithoutCancel(ctx)

	// 5. Send.
	p.send(ctx)

	// 6. Read back.
	p.readBack(ctx)

	// 7. Record the outcome.
	p.judge(ctx)
	ch.recordOutcome(ctx)
	return ch.record, verdict(ch.record)
}

// takeTurn waits until the change has its device to itself.
func (ch *change) takeTurn(ctx context.Context) error {
	c := ch.controller
	id := ch.record.GetDeviceId()
	err := c.errIfStopping()
	if err != nil {
		return err
	}
	leave, err := c.admission.queueFor(id)
	if err != nil {
		return err
	}
	defer leave()
	waiting, giveUp := context.WithCancel(ctx)
	defer giveUp()
	stopListening := context.AfterFunc(c.life(), giveUp)
	defer stopListening()
	err = ch.session.watch.TakeTurn(waiting)
	if err != nil {
		return cmp.Or(c.errIfStopping(), ctx.Err())
	}
	// The device is looked up again, since the wait may have been long.
	ch.session.target, err = c.plant.Target(id)
	if err != nil {
		ch.session.watch.EndTurn()
	}
	return err
}

func (ch *change) endTurn() {
	ch.controller.claims.release(ch.record.GetId())
	ch.controller.holds.end(ch.record.GetId())
	ch.session.watch.EndTurn()
}

// recordIntent puts the record on disk, with the commands that are to be sent.
func (ch *change) recordIntent(ctx context.Context, commands []*pb.SentCommand) error {
	c := ch.controller
	err := errors.Join(ctx.Err(), c.life().Err())
	if err != nil {
		return err
	}
	// The wait for the device may have outlasted the token, or seen the device move.
	device := ch.session.target.Device
	err = ch.mayChange(device)
	if err != nil {
		return err
	}
	identify(ch.record, device)
	err = c.holds.begin(ch.record.GetId(), device.GetLoop())
	if err != nil {
		return err
	}
	ctx = context.WithoutCancel(ctx)
	ch.record.Outcome = pb.Outcome_OUTCOME_PENDING
	ch.record.Time = now()
	err = ch.storeIntent(ctx, commands)
	if err != nil {
		return err
	}
	ch.session.waitsForRoom = true
	ch.session.watch.ExpectChange()
	ch.session.watch.BeginChange(ctx, ch.record.GetId())
	return nil
}

// storeIntent stores the open record with the commands that have been sent, and those that are to follow.
func (ch *change) storeIntent(ctx context.Context, following []*pb.SentCommand) error {
	intent := proto.CloneOf(ch.record)
	intent.Commands = append(intent.Commands, following...)
	err := ch.controller.journal.AppendAudit(ctx, intent)
	if err != nil {
		return failure.Unavailable.Errorf("nothing was sent, because the audit record cannot be stored: %v", err)
	}
	return nil
}

// setOutcome says in the record how the change has ended.
func (ch *change) setOutcome(outcome pb.Outcome, kind failure.Kind, format string, args ...any) {
	ch.controller.trail.setOutcome(ch.record, outcome, kind, fmt.Sprintf(format, args...))
}

// recordOutcome moves the baseline before it closes the record. After a crash in
// between, the open intent is settled, and the change is not also recorded as observed.
func (ch *change) recordOutcome(ctx context.Context) {
	ch.session.watch.EndChange(ctx, ch.session.readingsAfter())
	ch.settleSuccession(ctx)
	ch.controller.trail.close(ctx, ch.record)
}

// NotApplied is the error of a change that has a record, and has not been applied or is still open.
type NotApplied struct{ Record *pb.AuditRecord }

// IsOpen reports whether the record has no outcome yet, and thus no status code.
func (n *NotApplied) IsOpen() bool { return n.Record.GetOutcome() == pb.Outcome_OUTCOME_PENDING }

func (n *NotApplied) Error() string {
	if n.IsOpen() {
		return "its outcome has not been recorded yet"
	}
	return n.Record.GetDetail()
}

// verdict is the error that goes with a record, if any does.
func verdict(record *pb.AuditRecord) error {
	if record == nil || record.GetOutcome() == pb.Outcome_OUTCOME_APPLIED {
		return nil
	}
	return &NotApplied{record}
}
