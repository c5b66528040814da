// Package control takes a change of a device from the request to its audit
// record, and records the changes that others make.
//
// A change goes: authorise, validate, read, record the intent, send, read back,
// record the outcome. Once the intent is on disk, the caller can no longer stop it.
package control

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"time"
	"unicode/utf8"

	"go.opentelemetry.io/otel/trace"
	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/timestamppb"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/access"
	"github.com/hartgate/hartgate/internal/loop"
	"github.com/hartgate/hartgate/internal/parameters"
	"github.com/hartgate/hartgate/internal/plant"
	"github.com/hartgate/hartgate/internal/store"
)

// Limits of a request.
const (
	maxReason    = 1000
	maxRequestID = 128
	// maxWaiting is how many changes may wait for one device.
	maxWaiting = 16
)

// Journal keeps the audit trail, and what was last known of devices' settings.
type Journal interface {
	Opened() <-chan struct{}
	AppendAudit(context.Context, *pb.AuditRecord) error
	AuditRecord(ctx context.Context, id string) (*pb.AuditRecord, error)
	AuditRequest(ctx context.Context, actor, requestID string) (*pb.AuditRecord, error)
	AuditRecords(context.Context, store.AuditQuery) ([]store.AuditRecord, error)
	Memos(ctx context.Context, device string) (map[string][]byte, error)
	SetMemo(ctx context.Context, device, key string, value []byte) error
}

// Parts are what a Controller works with.
type Parts struct {
	Gateway string
	Plant   *plant.Plant
	Reader  *parameters.Reader
	Journal Journal
	Policy  func() *access.Policy
	Log     *slog.Logger
	// Ended is told of each record that has its outcome.
	Ended func(*pb.AuditRecord)
}

// Controller makes and records changes. Its methods are safe for concurrent use.
type Controller struct {
	Parts
	stop    context.CancelFunc
	life    func() context.Context // ends with Close
	tasks   sync.WaitGroup
	denials denials
	ready   chan struct{} // closed once the journal is open, and the open intents hold their devices

	mu         sync.Mutex
	devices    map[string]*device
	requests   map[requestKey]chan struct{} // those in progress; closed at their end
	operations map[string]*operation
	claims     map[*attempt]addressClaim
	begun      map[*attempt]chan struct{} // those with an intent; closed at their end
	held       []string                   // the loops that a reload is waiting for
}

type requestKey struct{ actor, id string }

// device is the controller's state of one device.
type device struct {
	id   string
	turn chan struct{} // held by whoever changes the device or its baseline
	// waiting and watch are guarded by the controller's lock, and baseline by the turn.
	waiting  int
	watch    watchState
	baseline map[string][]byte // nil until loaded
}

// New starts watching for changes made elsewhere, and settles the intents that a
// crash has left open. Call it before the loops run, and Close it before they stop.
func New(ctx context.Context, parts Parts) (*Controller, error) {
	life, stop := context.WithCancel(context.WithoutCancel(ctx))
	c := &Controller{
		Parts: parts, stop: stop, life: func() context.Context { return life },
		devices: map[string]*device{}, requests: map[requestKey]chan struct{}{}, operations: map[string]*operation{},
		claims: map[*attempt]addressClaim{}, begun: map[*attempt]chan struct{}{}, ready: make(chan struct{}),
	}
	select {
	case <-c.Journal.Opened():
		err := c.settleOpenIntents(ctx)
		if err != nil {
			c.Close()
			return nil, fmt.Errorf("cannot read the audit trail: %w", err)
		}
	default:
		c.tasks.Go(func() { c.settleOnceOpen(life) })
	}
	c.Plant.Listen(c.notice)
	c.Reader.OnBlock(c.noticeBlock)
	c.tasks.Go(func() { c.watchStuckFlags(life) })
	return c, nil
}

// Close refuses new changes, and waits for those that have begun. A restore ends after its current block.
func (c *Controller) Close() {
	c.mu.Lock()
	c.stop()
	c.mu.Unlock()
	c.tasks.Wait()
}

func (c *Controller) isReady() bool {
	select {
	case <-c.ready:
		return true
	default:
		return false
	}
}

// device is called with the lock held.
func (c *Controller) device(id string) *device {
	d := c.devices[id]
	if d == nil {
		d = &device{id: id, turn: make(chan struct{}, 1)}
		c.devices[id] = d
	}
	return d
}

// request is what all requests for a change have.
type request interface {
	proto.Message
	GetId() string
	GetReason() string
	GetRequestId() string
}

func isDryRun(r request) bool {
	dry, can := r.(interface{ GetValidateOnly() bool })
	return can && dry.GetValidateOnly()
}

// attempt is one change on its way.
type attempt struct {
	*Controller
	plant.Target
	caller   access.Caller
	device   *device
	record   *pb.AuditRecord
	dryRun   bool
	intended bool                     // the intent is on disk
	blocks   map[string]*touchedBlock // by key
	progress func(done, total int)
	release  func()
}

// begin checks all that does not depend on the kind of change. It returns the
// earlier record instead, if the request is a repeat. Otherwise the caller must release the attempt.
func (c *Controller) begin(ctx context.Context, kind pb.AuditKind, r request) (a *attempt, earlier *pb.AuditRecord, err error) {
	caller := access.From(ctx)
	switch {
	case !c.isReady():
		return nil, nil, failure(codes.Unavailable, "nothing was sent, because the audit record cannot be stored: the journal is not open yet")
	case strings.TrimSpace(r.GetReason()) == "" && !isDryRun(r):
		return nil, nil, invalid("reason: say why the change is made")
	case utf8.RuneCountInString(r.GetReason()) > maxReason:
		return nil, nil, invalid("reason: it has more than %d characters", maxReason)
	case utf8.RuneCountInString(r.GetRequestId()) > maxRequestID:
		return nil, nil, invalid("requestId: it has more than %d characters", maxRequestID)
	}
	a = &attempt{
		Controller: c, caller: caller, record: c.newRecord(ctx, kind, caller, r), dryRun: isDryRun(r),
		blocks: map[string]*touchedBlock{}, progress: func(int, int) {},
	}
	if a.release, err = c.admit(ctx, a); err != nil {
		return nil, nil, err
	}
	// A repeat is looked for first, since the change itself may have taken the device's tag away.
	if earlier, err = a.findEarlier(ctx); earlier == nil && err == nil {
		err = a.findTarget(r.GetId())
	}
	if earlier != nil || err != nil {
		a.release()
		return nil, earlier, err
	}
	return a, nil, nil
}

func (c *Controller) newRecord(ctx context.Context, kind pb.AuditKind, caller access.Caller, r request) *pb.AuditRecord {
	record := &pb.AuditRecord{Id: strings.ToLower(rand.Text()), Time: now(), Kind: kind, Gateway: c.Gateway, Actor: caller.Name, Source: caller.Source}
	if span := trace.SpanContextFromContext(ctx); span.HasTraceID() {
		record.TraceId = span.TraceID().String()
	}
	if r != nil {
		record.Reason, record.RequestId, record.RequestDigest = r.GetReason(), r.GetRequestId(), digest(kind, r)
	}
	return record
}

func now() *timestamppb.Timestamp { return timestamppb.New(time.Now().Truncate(time.Millisecond)) }

func digest(kind pb.AuditKind, r request) []byte {
	if restore, ok := r.(*pb.RestoreBackupRequest); ok {
		restore = proto.CloneOf(restore)
		restore.Wait, r = nil, restore // how long the caller waits is no part of the change
	}
	encoded, _ := proto.MarshalOptions{Deterministic: true}.MarshalAppend([]byte{byte(kind)}, r) // it has just been decoded
	sum := sha256.Sum256(encoded)
	return sum[:]
}

// admit counts the attempt as a task, after any that has the same request ID has ended.
func (c *Controller) admit(ctx context.Context, a *attempt) (release func(), err error) {
	key, mine := requestKey{a.record.GetActor(), a.record.GetRequestId()}, make(chan struct{})
	for {
		c.mu.Lock()
		other := c.requests[key]
		switch {
		case c.life().Err() != nil:
			c.mu.Unlock()
			return nil, loop.ErrStopped
		case key.id == "" || a.dryRun:
			c.tasks.Add(1)
			c.mu.Unlock()
			return c.tasks.Done, nil
		case other == nil:
			c.requests[key] = mine
			c.tasks.Add(1)
			c.mu.Unlock()
			return func() { c.endRequest(key, mine); c.tasks.Done() }, nil
		}
		c.mu.Unlock()
		select {
		case <-other:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

func (c *Controller) endRequest(key requestKey, ended chan struct{}) {
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.requests, key)
	close(ended)
}

var errOtherRequest = failure(codes.AlreadyExists, "requestId: it has been used for a different request; choose a new one")

func (a *attempt) findEarlier(ctx context.Context) (*pb.AuditRecord, error) {
	if a.record.GetRequestId() == "" || a.dryRun {
		return nil, nil
	}
	earlier, err := a.Journal.AuditRequest(ctx, a.record.GetActor(), a.record.GetRequestId())
	if earlier != nil && !bytes.Equal(earlier.GetRequestDigest(), a.record.GetRequestDigest()) {
		return nil, errOtherRequest
	}
	return earlier, err
}

func (a *attempt) findTarget(name string) error {
	d, err := a.Plant.Device(name, a.caller.Sees)
	if err != nil {
		return err
	}
	if err := a.Policy().MayChange(a.caller, d.GetLoop()); err != nil {
		return err
	}
	a.Target, err = a.Plant.Target(d.GetId())
	identify(a.record, d)
	return err
}

func identify(record *pb.AuditRecord, d *pb.Device) {
	record.DeviceId, record.Loop, record.Tag = d.GetId(), d.GetLoop(), d.GetTag()
}

// perform runs a change that needs no more than one call.
func (c *Controller) perform(ctx context.Context, kind pb.AuditKind, r request, prepare func(*attempt) (work, error)) (*pb.AuditRecord, error) {
	a, earlier, err := c.begin(ctx, kind, r)
	if a == nil {
		return earlier, cmp.Or(err, verdict(earlier))
	}
	defer a.release()
	do, err := prepare(a)
	if err != nil {
		return nil, err
	}
	return a.carryOut(ctx, do)
}

// work is the part of a change that needs the device to itself. It calls intend before it sends anything.
type work func(context.Context) error

func (a *attempt) carryOut(ctx context.Context, do work) (*pb.AuditRecord, error) {
	if err := a.takeTurn(ctx); err != nil {
		return nil, err
	}
	defer func() {
		a.releaseAddress()
		a.markEnded()
		<-a.device.turn
	}()
	err := do(loop.ForChange(ctx))
	switch {
	case a.intended:
		a.conclude(context.WithoutCancel(ctx))
		return a.record, verdict(a.record)
	case err != nil:
		return nil, err
	}
	a.record.Id = "" // a dry run leaves no record
	return a.record, nil
}

func (a *attempt) takeTurn(ctx context.Context) (err error) {
	a.mu.Lock()
	a.device = a.Controller.device(a.record.GetDeviceId())
	a.device.waiting++
	crowded := a.device.waiting > maxWaiting
	a.mu.Unlock()
	defer func() {
		a.mu.Lock()
		defer a.mu.Unlock()
		a.device.waiting--
	}()
	if crowded {
		return failure(codes.ResourceExhausted, "%d changes are already waiting for this device; try again later", maxWaiting)
	}
	select {
	case a.device.turn <- struct{}{}:
	case <-ctx.Done():
		return ctx.Err()
	case <-a.life().Done():
		return loop.ErrStopped
	}
	// The wait may have been long.
	if a.Target, err = a.Plant.Target(a.device.id); err != nil {
		<-a.device.turn
	}
	return err
}

// intend puts the record on disk, with the commands that are to be sent.
// It returns the context for what follows, which the caller cannot end.
func (a *attempt) intend(ctx context.Context, commands []*pb.SentCommand) (context.Context, error) {
	if err := errors.Join(ctx.Err(), a.life().Err()); err != nil {
		return nil, err
	}
	// The wait for the device may have outlasted the token, or seen the device move.
	if err := a.Policy().MayChange(a.caller, a.Device.GetLoop()); err != nil {
		return nil, err
	}
	identify(a.record, a.Device)
	err := a.markBegun()
	if err != nil {
		return nil, err
	}
	ctx = context.WithoutCancel(ctx)
	a.record.Outcome, a.record.Time = pb.Outcome_OUTCOME_PENDING, now()
	err = a.storeIntent(ctx, commands)
	if err != nil {
		return nil, err
	}
	a.intended = true
	a.noteOwnWrite(a.device, true)
	a.expectReport(ctx, a.device)
	a.setBaseline(ctx, a.device, followsMemo, []byte(a.record.GetId()))
	return ctx, nil
}

// storeIntent stores the open record with the commands that have been sent, and those that are to follow.
func (a *attempt) storeIntent(ctx context.Context, following []*pb.SentCommand) error {
	intent := proto.CloneOf(a.record)
	intent.Commands = append(intent.Commands, following...)
	err := a.Journal.AppendAudit(ctx, intent)
	if err != nil {
		return failure(codes.Unavailable, "nothing was sent, because the audit record cannot be stored: %v", err)
	}
	return nil
}

// end sets the outcome.
func (a *attempt) end(outcome pb.Outcome, code codes.Code, format string, args ...any) {
	a.record.Outcome, a.record.StatusCode, a.record.Detail = outcome, uint32(code), fmt.Sprintf(format, args...)
}

// conclude moves the baseline before it closes the record. After a crash in
// between, the open intent is settled, and the change is not also recorded as observed.
func (a *attempt) conclude(ctx context.Context) {
	a.noteOwnWrite(a.device, false)
	for key, b := range a.blocks {
		if b.after != nil {
			a.setBaseline(ctx, a.device, key, b.after)
		}
	}
	a.close(ctx, a.record)
	a.tasks.Go(func() { a.stopExpecting(a.life(), a.device) })
}

// close stores an outcome. If the disk refuses it, it is tried again for as long as the gateway runs.
func (c *Controller) close(ctx context.Context, record *pb.AuditRecord) {
	record.EndTime = now()
	c.Ended(record)
	c.Log.Info("audit", "record", record.GetId(), "kind", record.GetKind(), "outcome", record.GetOutcome(), "actor", record.GetActor(), "device", record.GetDeviceId())
	err := c.Journal.AppendAudit(ctx, record)
	if err == nil {
		return
	}
	c.Log.Error("the outcome of a change cannot be stored yet", "record", record.GetId(), "error", err)
	c.tasks.Go(func() {
		for pause(c.life(), time.Second) && c.Journal.AppendAudit(ctx, record) != nil { //nolint:revive // the condition does the work
		}
	})
}

// pause reports false if the context ended first.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}
