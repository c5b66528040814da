package control

import (
	"context"
	"fmt"
	"strings"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/control/backup"
	"github.com/hartgate/hartgate/internal/control/failure"
	"github.com/hartgate/hartgate/internal/devices/match"
	"github.com/hartgate/hartgate/internal/plant"
	"github.com/hartgate/hartgate/internal/plant/access"
	"github.com/hartgate/hartgate/internal/store"
)

// BackupRequest is a request that brings a backup, or names a kept one.
type BackupRequest interface {
	GetBackup() *pb.Backup
	GetFromDevice() string
	GetFromVersion() uint32
	GetFromBackupId() string
}

func nameIn(r BackupRequest) backup.Name {
	return backup.Name{Version: r.GetFromVersion(), ID: r.GetFromBackupId()}
}

// KeptBackups gives a device's kept backups. One that this gateway does not know has an ID alone.
func (c *Controller) KeptBackups(d *pb.Device) backup.Kept {
	kept := backup.Kept{Shelf: c.backups, DeviceID: d.GetId()}
	switch {
	case d.GetLoop() == "":
	case c.plant.IsDuplicate(d.GetId()):
		kept.Present = store.Always
	case d.GetOnline():
		kept.Present = store.Span{Start: d.GetArrivalTime().AsTime(), End: store.Always.End}
	default:
		kept.Present = store.Span{Start: d.GetArrivalTime().AsTime(), End: d.GetLastSeenTime().AsTime()}
	}
	return kept
}

// backupOf returns the backup that a request means for a device.
func (c *Controller) backupOf(ctx context.Context, device *pb.Device, r BackupRequest) (*pb.Backup, error) {
	switch {
	case r.GetFromDevice() == "" && r.GetFromVersion() != 0:
		return nil, failure.Invalid.Errorf("fromVersion: say with fromDevice whose version it is")
	case r.GetFromDevice() == "" && r.GetFromBackupId() != "":
		return nil, failure.Invalid.Errorf("fromBackupId: say with fromDevice whose backup it is")
	case r.GetFromDevice() == "" && r.GetBackup() == nil:
		return nil, failure.Invalid.Errorf("backup: give the backup, with its values, or name a kept one with fromDevice")
	case r.GetFromDevice() == "":
		return r.GetBackup(), nil
	case r.GetBackup() != nil:
		return nil, failure.Invalid.Errorf("give either backup or fromDevice, not both")
	}
	caller := access.From(ctx)
	owner, err := c.views.For(caller).RecordedDevice(r.GetFromDevice())
	if err == nil && owner.GetId() == device.GetId() {
		err = c.checkOwnTag(caller, device, r.GetFromDevice())
	}
	if err != nil {
		return nil, fmt.Errorf("fromDevice: %w", err)
	}
	kept, err := c.KeptBackups(owner).Find(ctx, nameIn(r))
	if err != nil {
		return nil, fmt.Errorf("fromDevice: %w", err)
	}
	return kept, nil
}

// checkOwnTag fails for a tag that a device shares with a retired one. Such a tag leads to the
// replacement, which would be found equal to its own backup whatever it lacks of the old one's.
func (c *Controller) checkOwnTag(caller access.Caller, device *pb.Device, name string) error {
	var others []string
	for _, d := range c.plant.Devices() {
		if d.GetId() != device.GetId() && match.NamesOf(d).HasTag(name) && caller.Sees(d.GetLoop()) {
			others = append(others, d.GetId())
		}
	}
	if others == nil || strings.EqualFold(name, device.GetId()) {
		return nil
	}
	return fmt.Errorf("%q: %w; give %s for a retired one's backup, or %s for this device's own",
		name, plant.ErrAmbiguousTag, strings.Join(others, " or "), device.GetId())
}

// BackupStanding says why a device's newest kept backup may not be what it holds, and how far its reading has come.
func (c *Controller) BackupStanding(ctx context.Context, d *pb.Device) (caveat string, progress *pb.Progress, err error) {
	if d.GetLoop() == "" {
		return "", nil, nil // it belongs to another gateway
	}
	if !c.keeper.IsOn(d.GetLoop()) {
		return "backups are switched off on its loop", nil, nil
	}
	standing, err := c.watcher.Standing(ctx, d.GetId())
	if err != nil {
		return "", nil, err
	}
	if standing.Done < standing.Total {
		progress = &pb.Progress{Done: uint32(standing.Done), Total: uint32(standing.Total)}
	}
	switch {
	case d.GetBackupTime() == nil && d.GetOnline():
		caveat = "the gateway has not read all of the device yet"
	case d.GetBackupTime() == nil:
		caveat = "the device fell silent before the gateway had read all of it"
	case standing.HasUnreadChange && d.GetOnline():
		caveat = "the device has been changed, and the gateway is reading it again"
	case standing.HasUnreadChange:
		caveat = "the device was changed, and fell silent before the gateway had read all of it again"
	case c.hasLostSettings(ctx, d):
		caveat = "the device has withheld settings that it gave before; the backup's omitted has their last values"
	}
	return caveat, progress, nil
}

func (c *Controller) hasLostSettings(ctx context.Context, d *pb.Device) bool {
	newest, _ := c.KeptBackups(d).Find(ctx, backup.Name{}) // a backup that cannot be found is reported by whoever needs it
	return backup.HasLost(newest)
}

// doubtsAbout says why a request's backup may be of another device, or, if it asks for the newest, not what its device held last.
func (c *Controller) doubtsAbout(ctx context.Context, r BackupRequest) (notes []string, err error) {
	if r.GetFromDevice() != "" && r.GetBackup().GetMaybeOtherDevice() {
		return []string{fmt.Sprintf("backup %s: %s", r.GetBackup().GetBackupId(), backup.Doubt(r.GetBackup()))}, nil
	}
	if r.GetFromDevice() == "" || nameIn(r) != (backup.Name{}) {
		return nil, nil
	}
	owner, unknown := c.plant.Device(r.GetBackup().GetDeviceId(), access.From(ctx).Sees)
	if unknown != nil {
		return nil, nil //nolint:nilerr // it belongs to another gateway, which alone knows how far it has been read
	}
	caveat, _, err := c.BackupStanding(ctx, owner)
	if caveat == "" {
		return nil, err
	}
	return []string{fmt.Sprintf("the backup of device %s may be out of date: %s", owner.GetId(), caveat)}, nil
}

// ReviewBackups takes up that a loop's backups have been switched on or off.
func (c *Controller) ReviewBackups(loop string) { c.watcher.Review(loop) }
