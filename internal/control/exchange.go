package control

import (
	"cmp"
	"context"
	"encoding/hex"
	"errors"
	"time"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/hart"
	"github.com/hartgate/hartgate/internal/loop"
	"github.com/hartgate/hartgate/internal/parameters"
)

// touchedBlock is a block that a change has read.
type touchedBlock struct {
	*profile.Block
	before []byte
	after  []byte // nil unless it has been read since something was sent
	// reached says that a command has been sent that writes or affects it.
	reached bool
}

// persist waits for room in the loop's queue once a change has begun, since it must not be left half-way.
func persist[T any](a *attempt, try func() (T, error)) (T, error) {
	for {
		result, err := try()
		if !errors.Is(err, loop.ErrQueueFull) || !a.intended && a.record.GetKind() != pb.AuditKind_AUDIT_KIND_RESTORE {
			return result, err
		}
		time.Sleep(100 * time.Millisecond)
	}
}

func (a *attempt) read(ctx context.Context, q profile.Query) ([]byte, error) {
	return persist(a, func() ([]byte, error) { return a.Reader.ReadNow(ctx, a.Target, q) })
}

// readBefore reads a block once, and first records what others have changed in it.
func (a *attempt) readBefore(ctx context.Context, block *profile.Block) ([]byte, error) {
	if b := a.blocks[block.Key()]; b != nil {
		return b.before, nil
	}
	data, err := a.read(ctx, block.Query)
	if err == nil {
		a.reconcile(ctx, a.device, a.Target, block, data)
		a.blocks[block.Key()] = &touchedBlock{Block: block, before: data}
	}
	return data, err
}

// readAffected reads the blocks that show a change's effects. One that the device refuses is done without.
func (a *attempt) readAffected(ctx context.Context, blocks []*profile.Block) error {
	for _, block := range blocks {
		if _, err := a.readBefore(ctx, block); err != nil && !isRefusal(err) {
			return err
		}
	}
	return nil
}

func isRefusal(err error) bool {
	_, refused := errors.AsType[parameters.Refusal](err)
	return refused
}

// readAfter forgets the block's last reading if it fails, so that the record shows no stale value.
func (a *attempt) readAfter(ctx context.Context, block *profile.Block) (data []byte, err error) {
	b := a.blocks[block.Key()]
	if b != nil {
		b.after, err = a.read(ctx, block.Query)
		data = b.after
	}
	return data, err
}

// send sends a command that may change the device, and notes it in the record.
// A reply with an error code is a parameters.Refusal.
func (a *attempt) send(ctx context.Context, request hart.Request, repeat loop.Repeat) (hart.Reply, error) {
	reply, err := persist(a, func() (hart.Reply, error) { return a.Send(ctx, request, repeat) })
	if err != nil && !errors.Is(err, loop.ErrUnanswered) {
		return reply, err // it never reached the device
	}
	sent := describeRequest(request)
	a.record.Commands = append(a.record.Commands, sent)
	if err != nil && reply.Code == hart.Success { // there is no reply
		return reply, err
	}
	meaning := a.Profile.Meaning(request.Command, reply.Code)
	sent.ResponseCode, sent.ResponseText = new(uint32(reply.Code)), meaning
	sent.Response, sent.DeviceStatus = hex.EncodeToString(reply.Data), uint32(reply.Status)
	switch {
	case err != nil:
		return reply, err
	case !reply.Code.HasData():
		return reply, parameters.Refusal{Command: request.Command, Code: reply.Code, Meaning: meaning}
	}
	return reply, nil
}

func describeRequest(request hart.Request) *pb.SentCommand {
	return &pb.SentCommand{Command: uint32(request.Command), Request: hex.EncodeToString(request.Data)}
}

// differences lists the parameters that differ between two readings of a block, leaving out the volatile ones.
func differences(block *profile.Block, before, after []byte, revision uint8, live []profile.Live) (changes []*pb.Change) {
	for _, p := range block.Parameters {
		old, errOld := p.Decode(before, live)
		next, errNext := p.Decode(after, live)
		change := &pb.Change{Name: p.Name, Before: parameters.Message(old), After: parameters.Message(next)}
		setUnits(change, p.UnitIn(before, live), p.UnitIn(after, live))
		if errOld == nil && errNext == nil && !p.Volatile && p.Since <= revision && (old != next || change.GetUnitBefore() != "") {
			changes = append(changes, change)
		}
	}
	return changes
}

// setUnitAfter replaces the unit that a change was expected to have with the one that was read, if one was.
func setUnitAfter(change *pb.Change, unit string) {
	if unit != "" {
		setUnits(change, cmp.Or(change.GetUnitBefore(), change.GetUnit()), unit)
	}
}

// unitOf is a parameter's unit in one reading of the blocks.
func (a *attempt) unitOf(p *profile.Parameter, reading func(*touchedBlock) []byte) string {
	if p.UnitFrom == nil {
		return p.UnitIn(reading(a.blocks[p.Block.Key()]), a.Live())
	}
	var unit profile.Value
	if b := a.blocks[p.UnitFrom.Block.Key()]; b != nil {
		unit, _ = p.UnitFrom.Decode(reading(b), a.Live())
	}
	return unit.String()
}

func readingBefore(b *touchedBlock) []byte { return b.before }
func readingAfter(b *touchedBlock) []byte  { return b.after }

func setUnits(change *pb.Change, before, after string) {
	if change.Unit, change.UnitBefore = after, ""; before != after {
		change.UnitBefore = before
	}
}
