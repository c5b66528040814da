package control

import (
	"context"
	"encoding/hex"
	"errors"
	"slices"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/structpb"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/hart"
	"github.com/hartgate/hartgate/internal/loop"
	"github.com/hartgate/hartgate/internal/parameters"
	"github.com/hartgate/hartgate/internal/store"
)

// settleWait is how long a device has to come online after a start, before its open intent is closed as unknown.
const settleWait = 2 * time.Minute

const interrupted = "the gateway stopped during this change"

// settleOpenIntents closes the records that a crash has left pending. Nothing is
// ever sent again. Each holds its device and its request ID until it is closed.
func (c *Controller) settleOpenIntents(ctx context.Context) error {
	open, err := c.Journal.AuditRecords(ctx, store.AuditQuery{Outcome: pb.Outcome_OUTCOME_PENDING, Span: store.Always, Limit: -1})
	if err != nil {
		return err
	}
	byDevice := map[string][]*attempt{}
	for _, r := range open {
		a := &attempt{Controller: c, record: r.AuditRecord, intended: true, blocks: map[string]*touchedBlock{}, device: c.device(r.GetDeviceId())}
		if a.release, err = c.admit(ctx, a); err != nil {
			return err
		}
		c.noteOwnWrite(a.device, true)
		byDevice[r.GetDeviceId()] = append(byDevice[r.GetDeviceId()], a)
	}
	for _, attempts := range byDevice {
		attempts[0].device.turn <- struct{}{}
		c.tasks.Go(func() {
			defer func() { <-attempts[0].device.turn }()
			for _, a := range attempts {
				settled := a.settle(loop.ForChange(c.life()))
				if settled {
					a.conclude(context.WithoutCancel(ctx))
				}
				a.release()
			}
		})
	}
	close(c.ready)
	return nil
}

// settleOnceOpen is for a gateway that has started on a full disk.
func (c *Controller) settleOnceOpen(ctx context.Context) {
	select {
	case <-c.Journal.Opened():
	case <-ctx.Done():
		return
	}
	err := c.settleOpenIntents(ctx)
	if err != nil && ctx.Err() == nil {
		c.Log.Error("the audit trail cannot be read, so all changes are refused", "error", err)
	}
}

// settle reports false if the gateway is stopping again, which leaves the record to the next start.
func (a *attempt) settle(ctx context.Context) bool {
	a.setBaseline(ctx, a.device, followsMemo, []byte(a.record.GetId()))
	a.expectReport(ctx, a.device)
	readBack := a.readBack
	if kind := a.record.GetKind(); kind != pb.AuditKind_AUDIT_KIND_WRITE && kind != pb.AuditKind_AUDIT_KIND_RESTORE {
		readBack = a.readBackCommand
	}
	err := errors.New("it has not come online")
	for limit := time.Now().Add(settleWait); err != nil && time.Now().Before(limit) && pause(ctx, 200*time.Millisecond); {
		target, offline := a.Plant.Target(a.device.id)
		if offline == nil {
			a.Target = target
			err = readBack(ctx)
		}
	}
	if err != nil {
		a.end(pb.Outcome_OUTCOME_UNKNOWN, unknownCode, "%s, and it cannot be read back: %v", interrupted, err)
	}
	return err == nil || ctx.Err() == nil
}

// readBackCommand settles an action or a raw command. Only one that writes known parameters can be told to have been carried out.
func (a *attempt) readBackCommand(ctx context.Context) error {
	a.end(pb.Outcome_OUTCOME_UNKNOWN, unknownCode, "%s, so the device may or may not have carried it out", interrupted)
	if len(a.record.GetCommands()) == 0 {
		return nil
	}
	sent := a.record.GetCommands()[0]
	data, _ := hex.DecodeString(sent.GetRequest()) // the gateway has encoded it
	request := hart.Request{Command: hart.Command(sent.GetCommand()), Data: data}
	if request.Command == hart.WritePollAddress {
		a.followAddress(ctx, data)
	}
	err := a.readBackBlocks(ctx, writtenBy(a.Profile, request))
	if err != nil {
		return err
	}
	held, missed := a.rawWrites(request)
	a.accountFor(ctx, cause{written: held, acted: actedOnBy(a.Profile, request), isLate: true})
	if held != nil && missed == nil {
		a.end(pb.Outcome_OUTCOME_APPLIED, codes.OK, "%s; reading back shows that the device has taken it", interrupted)
	}
	return nil
}

// fate is what reading back shows of one requested value.
type fate uint8

const (
	needless fate = iota // the device held it before
	taken
	untouched
	unclear
)

// judgeChange fills in what the device holds, unless that is someone else's doing.
func (a *attempt) judgeChange(p *profile.Parameter, change *pb.Change) fate {
	held, _ := p.Decode(a.blocks[p.Block.Key()].after, a.Live()) // what cannot be decoded is absent
	after := parameters.Message(held)
	number := func(v *structpb.Value) profile.Value { return profile.Number(v.GetNumberValue()) }
	// The same number in another unit is another value.
	changesUnit := change.GetUnitBefore() != ""
	isInNewUnit := !changesUnit || a.unitOf(p, readingAfter) == change.GetUnit()
	wasHeld := !changesUnit && proto.Equal(change.GetBefore(), change.GetRequested())
	isRequested := isInNewUnit && proto.Equal(after, change.GetRequested())
	result := unclear
	switch {
	case wasHeld && !p.Volatile:
		result = needless
	case isRequested || isInNewUnit && isRounded(p, number(change.GetBefore()), number(change.GetRequested()), held):
		result = taken
	case proto.Equal(after, change.GetBefore()) && !p.Volatile:
		result = untouched
	case changesUnit && isInNewUnit:
		result = untouched // the device has converted it
	}
	change.After, change.Applied = nil, result == taken || isRequested
	if change.GetApplied() || result == untouched || p.Volatile {
		change.After = after
		setUnitAfter(change, a.unitOf(p, readingAfter))
	}
	return result
}

func (a *attempt) readBack(ctx context.Context) error {
	var count [unclear + 1]int
	var written []*profile.Parameter
	for _, change := range a.record.GetChanges() {
		p := a.Profile.Parameter(change.GetName())
		if p == nil {
			count[unclear]++
			continue
		}
		if p.Block.Command == hart.ReadLoopConfig && a.blocks[p.Block.Key()] == nil {
			a.followRecordedAddress(ctx)
		}
		err := a.readBackBlocks(ctx, slices.Concat([]*profile.Block{p.Block}, p.Affects))
		if err != nil {
			return err
		}
		result := a.judgeChange(p, change)
		count[result]++
		if result == taken {
			written = append(written, p)
		}
	}
	a.accountFor(ctx, cause{written: written, isLate: true})
	switch {
	case count[unclear] > 0:
		a.end(pb.Outcome_OUTCOME_UNKNOWN, unknownCode, "%s, and the device now holds neither the old nor the requested values", interrupted)
	case count[untouched] == 0:
		a.end(pb.Outcome_OUTCOME_APPLIED, codes.OK, "%s; reading back shows that the device has taken it", interrupted)
	case count[taken] == 0:
		a.end(pb.Outcome_OUTCOME_REJECTED, codes.Aborted, "%s; reading back shows that the device still holds the old values", interrupted)
	default:
		a.end(pb.Outcome_OUTCOME_PARTIAL, codes.Aborted, "%s; reading back shows that the device has taken part of it", interrupted)
	}
	return nil
}

// readBackBlocks reads each block once. The baseline is what it held before.
func (a *attempt) readBackBlocks(ctx context.Context, blocks []*profile.Block) error {
	for _, block := range blocks {
		if a.blocks[block.Key()] != nil {
			continue
		}
		after, err := a.read(ctx, block.Query)
		if err != nil && !isLack(err) {
			return err
		}
		a.blocks[block.Key()] = &touchedBlock{Block: block, before: a.baseline(ctx, a.device)[block.Key()], after: after}
	}
	return nil
}

func (a *attempt) followRecordedAddress(ctx context.Context) {
	for _, change := range a.record.GetChanges() {
		if p := a.Profile.Parameter(change.GetName()); p != nil && p.Block.Command == hart.ReadLoopConfig && p.At == 0 {
			a.followAddress(ctx, []byte{byte(change.GetRequested().GetNumberValue())})
		}
	}
}
