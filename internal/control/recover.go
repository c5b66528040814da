package control

import (
	"context"
	"errors"
	"slices"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/proto"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/hart"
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
		c.noteOwnWrite(a.device, r.GetId(), true)
		byDevice[r.GetDeviceId()] = append(byDevice[r.GetDeviceId()], a)
	}
	for _, attempts := range byDevice {
		attempts[0].device.turn <- struct{}{}
		c.tasks.Go(func() {
			defer func() { <-attempts[0].device.turn }()
			for _, a := range attempts {
				if a.settle(c.life()) {
					a.conclude(context.WithoutCancel(ctx))
				}
				a.release()
			}
		})
	}
	return nil
}

// settle reports false if the gateway is stopping again, which leaves the record to the next start.
func (a *attempt) settle(ctx context.Context) bool {
	a.end(pb.Outcome_OUTCOME_UNKNOWN, unknownCode, "%s, so the device may or may not have carried it out", interrupted)
	if kind := a.record.GetKind(); kind != pb.AuditKind_AUDIT_KIND_WRITE && kind != pb.AuditKind_AUDIT_KIND_RESTORE {
		return true
	}
	err := errors.New("it has not come online")
	for limit := time.Now().Add(settleWait); err != nil && time.Now().Before(limit) && pause(ctx, 200*time.Millisecond); {
		if a.Target, err = a.Plant.Target(a.device.id); err == nil {
			err = a.readBack(ctx)
		}
	}
	if err != nil {
		a.end(pb.Outcome_OUTCOME_UNKNOWN, unknownCode, "%s, and it cannot be read back: %v", interrupted, err)
	}
	return err == nil || ctx.Err() == nil
}

func (a *attempt) readBack(ctx context.Context) error {
	var taken, untouched, unclear int
	for _, change := range a.record.GetChanges() {
		p := a.Profile.Parameter(change.GetName())
		if p == nil {
			unclear++
			continue
		}
		if err := a.readBackBlocks(ctx, p); err != nil {
			return err
		}
		held, _ := p.Decode(a.blocks[p.Block.Key()].after, a.Live()) // it is absent then
		change.After = parameters.Message(held)
		setUnitAfter(change, a.unitOf(p, readingAfter))
		switch change.Applied = proto.Equal(change.GetAfter(), change.GetRequested()); {
		case proto.Equal(change.GetBefore(), change.GetRequested()) && change.GetApplied():
		case change.GetApplied():
			taken++
		case proto.Equal(change.GetAfter(), change.GetBefore()) && !p.Volatile:
			untouched++
		default:
			unclear++
		}
	}
	if taken+unclear > 0 {
		a.addEffects()
	} else { // a write that has not happened has no effects
		for _, b := range a.blocks {
			if b.after != nil {
				a.reconcile(ctx, a.device, a.Target, b.Block, b.after)
			}
		}
	}
	switch {
	case unclear > 0:
		a.end(pb.Outcome_OUTCOME_UNKNOWN, unknownCode, "%s, and the device now holds neither the old nor the requested values", interrupted)
	case untouched == 0:
		a.end(pb.Outcome_OUTCOME_APPLIED, codes.OK, "%s; reading back shows that the device has taken it", interrupted)
	case taken == 0:
		a.end(pb.Outcome_OUTCOME_REJECTED, codes.Aborted, "%s; reading back shows that the device still holds the old values", interrupted)
	default:
		a.end(pb.Outcome_OUTCOME_PARTIAL, codes.Aborted, "%s; reading back shows that the device has taken part of it", interrupted)
	}
	return nil
}

// readBackBlocks reads a parameter's block and those it affects. The baseline is what they held before.
func (a *attempt) readBackBlocks(ctx context.Context, p *profile.Parameter) error {
	for _, block := range slices.Concat([]*profile.Block{p.Block}, p.Affects) {
		if a.blocks[block.Key()] != nil {
			continue
		}
		if block.Command == hart.ReadLoopConfig {
			a.followRecordedAddress(ctx)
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
