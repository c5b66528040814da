package backup

import (
	"context"
	"fmt"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/control/failure"
	"github.com/hartgate/hartgate/internal/store"
)

// Shelf has the kept backups. An answer is partial if some of them cannot be reached.
type Shelf interface {
	Backups(context.Context, store.BackupQuery) (backups []*pb.Backup, partial bool, err error)
	HighestArchivedVersion(ctx context.Context, deviceID string) uint32
}

// Name picks one of a device's kept backups, by either field or both. The zero value picks the newest.
type Name struct {
	Version uint32
	ID      string
}

func (n Name) String() string {
	switch {
	case n.ID != "" && n.Version != 0:
		return fmt.Sprintf("backup %s with the version %d", n.ID, n.Version)
	case n.ID != "":
		return "backup " + n.ID
	case n.Version != 0:
		return fmt.Sprint("version ", n.Version)
	}
	return "backup"
}

// Kept is the kept backups of one device.
type Kept struct {
	Shelf    Shelf
	DeviceID string
	Present  store.Span // as in store.BackupQuery
}

// List returns a page of them, which begins after a key unless that is nil.
func (k Kept) List(ctx context.Context, after *store.BackupKey, limit int) (backups []*pb.Backup, partial bool, err error) {
	return k.Shelf.Backups(ctx, store.BackupQuery{DeviceID: k.DeviceID, Present: k.Present, After: after, Limit: limit})
}

// first is nil if none fits.
func (k Kept) first(ctx context.Context, q store.BackupQuery) (*pb.Backup, error) {
	q.DeviceID, q.Present, q.Limit = k.DeviceID, k.Present, 1
	found, partial, err := k.Shelf.Backups(ctx, q)
	switch {
	case len(found) > 0:
		return found[0], err
	case partial:
		return nil, failure.Unavailable.Errorf("the journal has no such backup of device %s, and PostgreSQL cannot be asked", k.DeviceID)
	}
	return nil, err
}

// Find returns the first in the list that has a name. One that may be of another device is found by its ID alone.
func (k Kept) Find(ctx context.Context, name Name) (*pb.Backup, error) {
	q := store.BackupQuery{Version: name.Version, OnlyCertain: name.ID == ""}
	if name.ID != "" {
		key, err := store.ParseBackupID(name.ID)
		if err != nil {
			return nil, failure.Invalid.Errorf("%v", err)
		}
		q.Key = &key
	}
	found, err := k.first(ctx, q)
	if found != nil || err != nil {
		return found, err
	}
	q.OnlyCertain = false
	doubtful, _ := k.first(ctx, q) // it only adds to the reason
	switch {
	case doubtful != nil:
		return nil, failure.Missing.Errorf("the gateway has kept no %s of device %s. There is backup %s, but %s; name it by that ID to use it all the same",
			name, k.DeviceID, doubtful.GetBackupId(), Doubt(doubtful))
	case name == Name{}:
		return nil, failure.Missing.Errorf("the gateway has kept no backup of device %s; its list of backups says why", k.DeviceID)
	}
	return nil, failure.Missing.Errorf("the gateway has no %s of device %s", name, k.DeviceID)
}

// Before returns the backup that precedes one.
func (k Kept) Before(ctx context.Context, b *pb.Backup) (*pb.Backup, error) {
	previous, err := k.first(ctx, store.BackupQuery{After: new(store.KeyOf(b)), OnlyCertain: true})
	if err != nil {
		return nil, err
	}
	// The list goes on with the backups of other gateways, which may have had the device later.
	isLater := previous.GetGateway() != b.GetGateway() && previous.GetTime().AsTime().After(b.GetTime().AsTime())
	if previous == nil || isLater {
		return nil, failure.Missing.Errorf("version %d has none before it; name another with baseVersion or baseDevice", b.GetVersion())
	}
	return previous, nil
}

// Doubt says why a backup may be of another device, or is empty.
func Doubt(b *pb.Backup) string {
	if !b.GetMaybeOtherDevice() {
		return ""
	}
	return fmt.Sprintf("the gateway %s took it while this gateway had a device with the same ID, so it may be of another device", b.GetGateway())
}
