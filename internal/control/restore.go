package control

import (
	"bytes"
	"cmp"
	"context"
	"time"

	"google.golang.org/protobuf/proto"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/control/failure"
	"github.com/hartgate/hartgate/internal/plant/access"
)

// Restore authorises and validates a backup, and takes the other steps of its write in the background.
func (c *Controller) Restore(ctx context.Context, r *pb.RestoreBackupRequest) (*pb.Operation, error) {
	const kind = pb.AuditKind_AUDIT_KIND_RESTORE
	wait := r.GetWait().AsDuration()
	running := c.operations.running(requestKey{access.From(ctx).Name, r.GetRequestId()})
	if running != nil {
		if !bytes.Equal(running.digest, digest(kind, r)) {
			return nil, errOtherRequest
		}
		return c.Operation(ctx, running.id, wait)
	}
	ch, earlier, err := c.authorise(ctx, kind, r)
	if ch == nil {
		return operationOf(earlier), err
	}
	op, err := c.startRestore(ctx, ch, r)
	if err != nil {
		ch.release()
		return nil, err
	}
	described, err := c.Operation(ctx, op.id, wait)
	return described, cmp.Or(err, op.denial())
}

// startRestore releases the change when the restore has ended, unless it fails to start.
func (c *Controller) startRestore(ctx context.Context, ch *change, r *pb.RestoreBackupRequest) (*operation, error) {
	saved, err := c.BackupOf(ctx, ch.session.target.Device, r)
	if err != nil {
		return nil, err
	}
	r = proto.CloneOf(r)
	r.Backup = saved
	w, err := validateRestore(ch, r)
	if err != nil {
		return nil, err
	}
	w.notes, err = c.doubtsAbout(ctx, r)
	if err != nil {
		return nil, err
	}
	ch.record.BackupDevice = shorten(saved.GetDeviceId())
	if r.GetFromDevice() != "" {
		ch.record.BackupVersion = saved.GetVersion()
		ch.record.BackupId = saved.GetBackupId()
	}
	ch.record.Predecessor, err = ch.predecessorByRestore(r)
	if err != nil {
		return nil, err
	}
	op, err := c.operations.add(ch.record, w.total)
	if err != nil {
		return nil, err
	}
	w.progress = op.advance
	go func() {
		defer ch.release() // which is what Close waits for
		record, err := ch.carryOut(c.life(), w)
		op.end(record, err)
	}()
	return op, nil
}

// Operation returns the state of a restore, after waiting up to the given time for its end.
func (c *Controller) Operation(ctx context.Context, id string, wait time.Duration) (*pb.Operation, error) {
	op := c.operations.find(id)
	if op == nil {
		return c.recordedOperation(ctx, id)
	}
	err := access.From(ctx).NeedLoop(op.loop)
	if err != nil {
		return nil, err
	}
	select {
	case <-op.ended:
	case <-time.After(wait):
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	return op.describe(), nil
}

// recordedOperation is for a restore that is no longer in memory.
func (c *Controller) recordedOperation(ctx context.Context, id string) (*pb.Operation, error) {
	record, err := c.journal.AuditRecord(ctx, id)
	if err == nil && record.GetKind() != pb.AuditKind_AUDIT_KIND_RESTORE {
		err = failure.Missing.Errorf("there is no operation %.100q", id)
	}
	return operationOf(record), cmp.Or(err, access.From(ctx).NeedLoop(record.GetLoop()))
}

// operationOf describes a restore by its record.
func operationOf(record *pb.AuditRecord) *pb.Operation {
	if record.GetOutcome() == pb.Outcome_OUTCOME_PENDING {
		return &pb.Operation{Id: record.GetId()}
	}
	return &pb.Operation{Id: record.GetId(), Done: true, Record: record, Error: errorText(verdict(record))}
}

func errorText(err error) string {
	if err == nil {
		return ""
	}
	return err.Error()
}
