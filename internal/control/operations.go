package control

import (
	"errors"
	"sync"
	"time"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/control/failure"
)

const (
	// operationsKept is how long a restore that has ended stays in memory. After that only its record tells of it.
	operationsKept = time.Hour
	maxOperations  = 1000
)

// operation is the progress of a restore. It has the ID of its record.
type operation struct {
	id, loop string
	request  requestKey
	digest   []byte
	total    int
	ended    chan struct{}

	mu      sync.Mutex
	done    int
	record  *pb.AuditRecord
	err     error
	endedAt time.Time
}

func (op *operation) advance(done int) {
	op.mu.Lock()
	defer op.mu.Unlock()
	op.done = done
}

func (op *operation) end(record *pb.AuditRecord, err error) {
	op.mu.Lock()
	defer op.mu.Unlock()
	op.record = record
	op.err = err
	op.endedAt = time.Now()
	close(op.ended)
}

// endTime is zero while it runs.
func (op *operation) endTime() time.Time {
	op.mu.Lock()
	defer op.mu.Unlock()
	return op.endedAt
}

// denial is the error of a restore that has been refused for its caller's role, or nil.
func (op *operation) denial() error {
	op.mu.Lock()
	defer op.mu.Unlock()
	if _, isDenied := errors.AsType[recordedDenial](op.err); isDenied {
		return op.err
	}
	return nil
}

func (op *operation) describe() *pb.Operation {
	op.mu.Lock()
	defer op.mu.Unlock()
	return &pb.Operation{
		Id: op.id, Done: !op.endedAt.IsZero(), Record: op.record, Error: errorText(op.err),
		Progress: &pb.Progress{Done: uint32(op.done), Total: uint32(op.total)},
	}
}

// operations keeps the restores that run, or have lately ended.
type operations struct {
	mu   sync.Mutex
	byID map[string]*operation
}

// add first forgets the restores that ended long ago, and others that have ended if it needs their room.
func (o *operations) add(record *pb.AuditRecord, total int) (*operation, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for id, op := range o.byID {
		endedAt := op.endTime()
		if !endedAt.IsZero() && (time.Since(endedAt) > operationsKept || len(o.byID) >= maxOperations) {
			delete(o.byID, id)
		}
	}
	if len(o.byID) >= maxOperations {
		return nil, failure.Crowded.Errorf("%d restores are under way; try again later", maxOperations)
	}
	op := &operation{
		id: record.GetId(), loop: record.GetLoop(), request: requestKey{record.GetActor(), record.GetRequestId()},
		digest: record.GetRequestDigest(), total: total, ended: make(chan struct{}),
	}
	if o.byID == nil {
		o.byID = map[string]*operation{}
	}
	o.byID[op.id] = op
	return op, nil
}

// find returns nil for a restore that is not kept.
func (o *operations) find(id string) *operation {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.byID[id]
}

// running returns the restore that a request has started and that has not ended, or nil.
func (o *operations) running(key requestKey) *operation {
	o.mu.Lock()
	defer o.mu.Unlock()
	for _, op := range o.byID {
		if key.id != "" && op.request == key && op.endTime().IsZero() {
			return op
		}
	}
	return nil
}
