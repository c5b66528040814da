package control

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/control/failure"
	"github.com/hartgate/hartgate/internal/plant"
)

// This file decides when one device has taken another's place.

// predecessorByRestore finds the device whose place a restore takes: the last that has served the measuring
// point of the backup, if that is silent, and gives up its identity or has lost its address to this one.
func (ch *change) predecessorByRestore(r *pb.RestoreBackupRequest) (id string, err error) {
	p := ch.controller.plant
	device := ch.device.target.Device
	old := p.LastOfPoint(r.GetBackup().GetDeviceId())
	switch {
	case old == nil || old.GetId() == device.GetId() || r.GetBackup().GetDeviceId() == device.GetId() || !ch.caller.Sees(old.GetLoop()):
		return "", nil
	case !p.IsGone(old.GetId()) && r.GetIncludeIdentity() && r.GetFromDevice() != "":
		return "", failure.WrongState.Errorf(
			"includeIdentity: device %s has not fallen silent, and two devices must not share a tag; disconnect it, or copy only its settings", idAndTag(old))
	case p.IsGone(old.GetId()) && (r.GetIncludeIdentity() || plant.IsAtAddressOf(old, device)):
		return old.GetId(), ch.mayRetire(old)
	}
	return "", nil
}

// mayRetire refuses to retire a device that the caller may not change, as on a read-only loop.
func (ch *change) mayRetire(old *pb.Device) error {
	err := ch.mayChange(old)
	if err != nil {
		return fmt.Errorf("device %s would be retired: %w", old.GetId(), err)
	}
	return nil
}

// settleSuccession makes the link that the intent names, if the device has taken over.
// It comes before the outcome is stored, so that a crash in between leaves it to be done again.
func (ch *change) settleSuccession() {
	record := ch.record
	if record.GetPredecessor() == "" {
		return
	}
	c := ch.controller
	c.succession.Lock()
	defer c.succession.Unlock()
	old := c.plant.LastOfPoint(record.GetPredecessor())
	isVacant := old.GetId() == record.GetDeviceId() || old.GetId() == record.GetPredecessor() && c.plant.IsGone(old.GetId())
	if !hasTakenOver(record) || !isVacant {
		record.Predecessor = ""
		return
	}
	c.plant.SetPredecessor(record.GetDeviceId(), record.GetPredecessor())
}

// hasTakenOver reports whether a restore has come far enough to retire the old device. Settings other than the tag may be
// left to do. A rejected one counts only if it had nothing to write, as when all that differs is set by hand.
func hasTakenOver(record *pb.AuditRecord) bool {
	lacksTag := slices.ContainsFunc(record.GetLeftToDo(), func(left *pb.SettingToDo) bool { return left.GetName() == "tag" })
	if lacksTag || record.GetOutcome() == pb.Outcome_OUTCOME_UNKNOWN {
		return false
	}
	wasToBeWritten := func(line *pb.Change) bool { return line.GetRequested() != nil && !line.GetReadOnly() }
	return record.GetOutcome() != pb.Outcome_OUTCOME_REJECTED || !slices.ContainsFunc(record.GetChanges(), wasToBeWritten)
}

// SetPredecessor links a device to the one that it has replaced, or says that it has replaced none.
func (c *Controller) SetPredecessor(ctx context.Context, r *pb.SetPredecessorRequest) (*pb.AuditRecord, error) {
	ch, earlier, err := c.authorise(ctx, r, terms{})
	if ch == nil {
		return earlier, cmp.Or(c.recordIfDenied(ctx, r, err), verdict(earlier))
	}
	defer ch.release()
	c.succession.Lock()
	defer c.succession.Unlock()
	record := ch.record
	record.Predecessor, err = ch.findPredecessor(r.GetPredecessor())
	if err != nil {
		return nil, c.recordIfDenied(ctx, r, fmt.Errorf("predecessor: %w", err))
	}
	return ch.changePlant(ctx, func() { c.plant.SetPredecessor(record.GetDeviceId(), record.GetPredecessor()) })
}

// judgePredecessor gives a record its outcome by the predecessor that the device now has. One that has never been given any has no tenures.
func (c *Controller) judgePredecessor(record *pb.AuditRecord) {
	devices, _ := c.plant.Snapshot([]string{record.GetDeviceId()})
	switch {
	case devices[0].GetPredecessor() != record.GetPredecessor() || len(devices[0].GetTenures()) == 0:
		record.Predecessor = ""
		c.trail.setOutcome(record, pb.Outcome_OUTCOME_REJECTED, failure.Interrupted, "the gateway stopped before the link was stored")
	case record.GetPredecessor() == "":
		c.trail.setOutcome(record, pb.Outcome_OUTCOME_APPLIED, failure.None, "it has replaced no device; nothing was sent")
	default:
		c.trail.setOutcome(record, pb.Outcome_OUTCOME_APPLIED, failure.None, "it has replaced device "+record.GetPredecessor()+"; nothing was sent")
	}
}

func (ch *change) findPredecessor(name string) (id string, err error) {
	if name == "" {
		return "", nil
	}
	p := ch.controller.plant
	old, err := p.Device(name, ch.caller.Sees)
	if err == nil {
		err = ch.mayRetire(old)
	}
	own := ch.record.GetDeviceId()
	switch {
	case err != nil:
		return "", err
	case old.GetId() == own:
		return "", failure.Invalid.Errorf("%.100q is this device itself; give the old one's ID", name)
	case !p.IsGone(old.GetId()):
		return "", failure.WrongState.Errorf("device %s has not fallen silent", idAndTag(old))
	case old.GetSuccessor() != "" && old.GetSuccessor() != own:
		return "", failure.WrongState.Errorf("device %s has been replaced by %s already", old.GetId(), old.GetSuccessor())
	}
	return old.GetId(), nil
}
