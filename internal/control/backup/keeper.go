package backup

import (
	"context"
	"maps"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/structpb"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/plant"
	"github.com/hartgate/hartgate/internal/plant/parameters"
	"github.com/hartgate/hartgate/internal/store"
)

// Journal holds the versions that have been kept.
type Journal interface {
	store.RecentBackups
	Sync(context.Context) error
}

// Keeper keeps each version of a device's configuration that differs from the last. It is a watch.Keeper.
type Keeper struct {
	Journal Journal
	Shelf   Shelf
	Record  func(*pb.Backup)
	IsOn    func(loop string) bool
}

// Blocks lists what a backup of the device needs, unless its loop has none.
func (k Keeper) Blocks(t plant.Target) []*profile.Block {
	if !k.IsOn(t.Device.GetLoop()) {
		return nil
	}
	return Blocks(t.Description)
}

// Keep makes a backup of blocks that have been read. Only one call at a time may be about one device.
func (k Keeper) Keep(ctx context.Context, t plant.Target, blocks map[string]parameters.Block) error {
	taken, err := Take(ctx, readBlocks(blocks), t, parameters.Options{})
	if err != nil {
		return nil //nolint:nilerr // the device gives none of its settings, and another try with the same blocks cannot help
	}
	return k.KeepTaken(ctx, t, taken.GetBackup())
}

// KeepTaken keeps a copy of a backup as the next version, unless the last holds the same. Only one call at a time may be about one device.
func (k Keeper) KeepTaken(ctx context.Context, t plant.Target, taken *pb.Backup) error {
	err := k.Journal.Sync(ctx)
	if err != nil {
		return err
	}
	kept, err := k.Journal.Backups(ctx, t.Device.GetId(), 1)
	if err != nil {
		return err
	}
	next := proto.CloneOf(taken)
	var last *pb.Backup
	if len(kept) > 0 {
		last = kept[0]
		noteLastKnown(next, last, t.Profile)
	}
	// The archive is ahead of a journal that has been lost or set back, and of one whose device has been elsewhere.
	archived := k.Shelf.HighestArchivedVersion(ctx, next.GetDeviceId())
	if last != nil && last.GetVersion() >= archived && holdSame(last, next) {
		return nil
	}
	next.Version = max(last.GetVersion(), archived) + 1
	k.Record(next)
	return nil
}

func holdSame(a, b *pb.Backup) bool {
	isSame := func(x, y *structpb.Value) bool { return proto.Equal(x, y) }
	return maps.EqualFunc(a.GetValues(), b.GetValues(), isSame) && maps.Equal(a.GetUnits(), b.GetUnits())
}

// readBlocks is a Reader of blocks that are at hand.
type readBlocks map[string]parameters.Block

func (r readBlocks) Fetch(context.Context, plant.Target, []profile.Query, parameters.Options) (parameters.Answer, error) {
	return parameters.AnswerOf(r), nil
}
