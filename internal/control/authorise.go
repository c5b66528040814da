package control

import (
	"bytes"
	"context"
	"crypto/sha256"
	"strings"
	"unicode/utf8"

	"google.golang.org/protobuf/proto"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/control/failure"
	"github.com/hartgate/hartgate/internal/plant/access"
)

// Limits of a request, in characters.
const (
	maxReason    = 1000
	maxRequestID = 128
)

var errOtherRequest = failure.Reused.Errorf("requestId: it has been used for a different request; choose a new one")

// request is what all requests for a change have.
type request interface {
	proto.Message
	GetReason() string
	GetRequestId() string
}

// deviceRequest is a request for a change of one device.
type deviceRequest interface {
	request
	GetId() string
}

func isDryRun(r request) bool {
	dry, can := r.(interface{ GetValidateOnly() bool })
	return can && dry.GetValidateOnly()
}

// authorise checks all that does not depend on the kind of change. If the request is a repeat,
// it returns the earlier record instead. Otherwise the caller must release the change.
func (c *Controller) authorise(ctx context.Context, kind pb.AuditKind, r deviceRequest) (ch *change, earlier *pb.AuditRecord, err error) {
	// A repeat is looked for first, since the change itself may have taken the device's tag away.
	ch, earlier, err = c.admit(ctx, kind, r)
	if ch == nil {
		return nil, earlier, err
	}
	err = ch.findDevice(ctx, r.GetId())
	if err != nil {
		ch.release()
		return nil, nil, err
	}
	return ch, nil, nil
}

// admit is the part of authorise that needs no device.
func (c *Controller) admit(ctx context.Context, kind pb.AuditKind, r request) (ch *change, earlier *pb.AuditRecord, err error) {
	if !c.isReady.Load() {
		return nil, nil, failure.Unavailable.Errorf("nothing was sent, because the audit record cannot be stored: the journal is not open yet")
	}
	err = checkTexts(r)
	if err != nil {
		return nil, nil, err
	}
	caller := access.From(ctx)
	ch = &change{controller: c, caller: caller, record: c.trail.newRecord(ctx, kind, caller), isDryRun: isDryRun(r)}
	ch.record.Reason = r.GetReason()
	ch.record.RequestId = r.GetRequestId()
	ch.record.RequestDigest = digest(kind, r)
	ch.release, err = c.admission.admit(ctx, ch.key())
	if err != nil {
		return nil, nil, err
	}
	earlier, err = ch.findEarlier(ctx)
	if earlier != nil || err != nil {
		ch.release()
		return nil, earlier, err
	}
	return ch, nil, nil
}

func checkTexts(r request) error {
	_, changesDevice := r.(deviceRequest)
	switch {
	case strings.TrimSpace(r.GetReason()) == "" && changesDevice && !isDryRun(r):
		return failure.Invalid.Errorf("reason: say why the change is made")
	case utf8.RuneCountInString(r.GetReason()) > maxReason:
		return failure.Invalid.Errorf("reason: it has more than %d characters", maxReason)
	case utf8.RuneCountInString(r.GetRequestId()) > maxRequestID:
		return failure.Invalid.Errorf("requestId: it has more than %d characters", maxRequestID)
	}
	return nil
}

// digest tells a repeat of a request from another request with the same ID.
func digest(kind pb.AuditKind, r request) []byte {
	if restore, ok := r.(*pb.RestoreBackupRequest); ok {
		// How long the caller waits is no part of the change.
		restore = proto.CloneOf(restore)
		restore.Wait = nil
		r = restore
	}
	encoded, _ := proto.MarshalOptions{Deterministic: true}.MarshalAppend([]byte{byte(kind)}, r) // a request that has been decoded can be encoded
	sum := sha256.Sum256(encoded)
	return sum[:]
}

// key is empty for a dry run, whose request ID stays free for the real change.
func (ch *change) key() requestKey {
	if ch.isDryRun {
		return requestKey{}
	}
	return requestKey{ch.record.GetActor(), ch.record.GetRequestId()}
}

func (ch *change) findEarlier(ctx context.Context) (*pb.AuditRecord, error) {
	key := ch.key()
	if key.id == "" {
		return nil, nil
	}
	earlier, err := ch.controller.journal.AuditRequest(ctx, key.actor, key.id)
	if earlier != nil && !bytes.Equal(earlier.GetRequestDigest(), ch.record.GetRequestDigest()) {
		return nil, errOtherRequest
	}
	return earlier, err
}

// findDevice opens the session with a device that the caller may change.
func (ch *change) findDevice(ctx context.Context, name string) error {
	c := ch.controller
	d, err := c.plant.Device(name, ch.caller.Sees)
	if err != nil {
		return err
	}
	err = ch.mayChange(d)
	if err != nil {
		return err
	}
	identify(ch.record, d)
	ch.session = newSession(c.reader, c.watcher.Device(d.GetId()), ch.record)
	c.plant.AwaitFirstAnswer(ctx, d.GetId())
	ch.session.target, err = c.plant.Target(d.GetId())
	return err
}

// mayChange refuses a device that the caller may not change, or whose loop is in doubt.
func (ch *change) mayChange(d *pb.Device) error {
	err := ch.controller.policy().MayChange(ch.caller, d.GetLoop())
	if err == nil && d.GetAnswersOn() != "" {
		return failure.WrongState.Errorf(
			"the device belongs to the loop %s, but answers on the port of %s; it cannot be changed until that loop's fault wrong_wire has been put right", d.GetLoop(), d.GetAnswersOn())
	}
	return err
}
