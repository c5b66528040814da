package control

import (
	"bytes"
	"cmp"
	"context"
	"time"

	"google.golang.org/grpc/codes"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/access"
)

// operationsKept is how long a restore that has ended stays in memory. After that only its record tells of it.
const operationsKept = time.Hour

// operation is a restore. All but done is guarded by the controller's lock.
type operation struct {
	id, loop string
	request  requestKey
	digest   []byte
	done     chan struct{}
	progress [2]int
	record   *pb.AuditRecord
	err      error
	endedAt  time.Time
}

// Restore validates a backup, and begins to write it in the background.
func (c *Controller) Restore(ctx context.Context, r *pb.RestoreBackupRequest) (*pb.Operation, error) {
	const kind = pb.AuditKind_AUDIT_KIND_RESTORE
	key := requestKey{access.From(ctx).Name, r.GetRequestId()}
	if running := c.runningRestore(key); running != nil {
		if !bytes.Equal(running.digest, digest(kind, r)) {
			return nil, errOtherRequest
		}
		return c.Operation(ctx, running.id, r.GetWait().AsDuration())
	}
	a, earlier, err := c.begin(ctx, kind, r)
	if a == nil {
		return ended(earlier), err
	}
	edits, err := backupEdits(a.Target, r.GetBackup(), r.GetIncludeIdentity())
	w := &write{attempt: a, steps: planSteps(a.Profile, edits), allowCurrent: r.GetAllowLoopCurrent(), isRestore: true}
	if err == nil {
		err = w.needRoles(edits)
	}
	var op *operation
	if err == nil {
		op, err = c.register(a, key, 2*len(w.steps))
	}
	if err != nil {
		a.release()
		return nil, err
	}
	go func() { // the attempt is a task until it is released
		defer a.release()
		record, err := a.carryOut(c.life(), w.run)
		c.mu.Lock()
		defer c.mu.Unlock()
		op.record, op.err, op.endedAt = record, err, time.Now()
		close(op.done)
	}()
	return c.Operation(ctx, op.id, r.GetWait().AsDuration())
}

func (c *Controller) runningRestore(key requestKey) *operation {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, op := range c.operations {
		if key.id != "" && op.request == key && op.endedAt.IsZero() {
			return op
		}
	}
	return nil
}

func (c *Controller) register(a *attempt, key requestKey, total int) (*operation, error) {
	const mostKept = 1000
	c.mu.Lock()
	defer c.mu.Unlock()
	for id, op := range c.operations {
		if !op.endedAt.IsZero() && (time.Since(op.endedAt) > operationsKept || len(c.operations) >= mostKept) {
			delete(c.operations, id)
		}
	}
	if len(c.operations) >= mostKept {
		return nil, failure(codes.ResourceExhausted, "%d restores are under way; try again later", mostKept)
	}
	op := &operation{
		id: a.record.GetId(), loop: a.record.GetLoop(), request: key, digest: a.record.GetRequestDigest(),
		done: make(chan struct{}), progress: [2]int{0, total},
	}
	c.operations[op.id] = op
	a.progress = func(done, total int) {
		c.mu.Lock()
		defer c.mu.Unlock()
		op.progress = [2]int{done, total}
	}
	return op, nil
}

// Operation returns the state of a restore, after waiting up to the given time for its end.
func (c *Controller) Operation(ctx context.Context, id string, wait time.Duration) (*pb.Operation, error) {
	c.mu.Lock()
	op := c.operations[id]
	c.mu.Unlock()
	if op == nil {
		record, err := c.Journal.AuditRecord(ctx, id)
		if err == nil && record.GetKind() != pb.AuditKind_AUDIT_KIND_RESTORE {
			err = failure(codes.NotFound, "there is no operation %.100q", id)
		}
		return ended(record), cmp.Or(err, access.From(ctx).NeedLoop(record.GetLoop()))
	}
	if err := access.From(ctx).NeedLoop(op.loop); err != nil {
		return nil, err
	}
	select {
	case <-op.done:
	case <-time.After(wait):
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	m := &pb.Operation{Id: id, Done: !op.endedAt.IsZero(), Record: op.record, Progress: &pb.Progress{Done: uint32(op.progress[0]), Total: uint32(op.progress[1])}}
	if op.err != nil {
		m.Error = op.err.Error()
	}
	return m, nil
}

// ended describes a restore by its record.
func ended(record *pb.AuditRecord) *pb.Operation {
	m := &pb.Operation{Id: record.GetId(), Done: record.GetOutcome() != pb.Outcome_OUTCOME_PENDING}
	if err := verdict(record); m.GetDone() {
		if m.Record = record; err != nil {
			m.Error = err.Error()
		}
	}
	return m
}
