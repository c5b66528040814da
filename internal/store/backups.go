package store

import (
	"context"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
)

// BackupKey tells a backup from all others of its device. The version alone is not enough: a gateway that cannot
// reach the database takes the next version from its own journal, which may be new.
type BackupKey struct {
	Version uint32
	Time    time.Time
}

// KeyOf returns the key of a kept backup.
func KeyOf(b *pb.Backup) BackupKey {
	return BackupKey{b.GetVersion(), b.GetTime().AsTime().Truncate(time.Microsecond)}
}

const backupTimeLayout = "20060102T150405.999999Z"

// String is the backup's ID, such as 3-20260314T080000.25Z. It is stored nowhere, so the backups of every release have one.
func (k BackupKey) String() string {
	return fmt.Sprintf("%d-%s", k.Version, k.Time.UTC().Format(backupTimeLayout))
}

// ParseBackupID reads what BackupKey.String has written.
func ParseBackupID(id string) (BackupKey, error) {
	digits, stamp, _ := strings.Cut(id, "-")
	version, errVersion := strconv.ParseUint(digits, 10, 32)
	at, errTime := time.Parse(backupTimeLayout, strings.ToUpper(stamp))
	if errVersion != nil || errTime != nil {
		return BackupKey{}, fmt.Errorf("%.100q is not a backup's ID, such as 3-20260314T080000.25Z; the list of backups has them", id)
	}
	return BackupKey{uint32(version), at}, nil
}

func (k BackupKey) isOf(b *pb.Backup) bool {
	other := KeyOf(b)
	return k.Version == other.Version && k.Time.Equal(other.Time)
}

// isLaterThan compares both version and time, since a clock can be wrong, and versions begin again in a new journal.
func (k BackupKey) isLaterThan(other BackupKey) bool {
	return k.Version > other.Version && k.Time.After(other.Time)
}

// BackupQuery selects kept backups of one device. They come in this order: this gateway's, newest first, and then
// those of other gateways, newest first. So the first that fits is this gateway's own, if it has one that does.
type BackupQuery struct {
	DeviceID string
	Version  uint32     // or zero for all
	Key      *BackupKey // or nil for all
	After    *BackupKey // the last of the previous page, or nil
	// LaterThan leaves only those with a higher version and a later time. Only an archive heeds it.
	LaterThan *BackupKey
	// Present is the time in which this gateway had a device with this ID. A backup that another gateway took in that time may be of another device.
	Present Span
	// OnlyCertain leaves out the backups that may be of another device.
	OnlyCertain bool
	Limit       int
}

func (q BackupQuery) matches(b *pb.Backup) bool {
	return (q.Version == 0 || q.Version == b.GetVersion()) && (q.Key == nil || q.Key.isOf(b))
}

// RecentBackups keeps the backups that this gateway has taken lately.
type RecentBackups interface {
	// Backups returns up to limit of a device's, the last taken first, whatever the clock has done.
	Backups(ctx context.Context, deviceID string, limit int) ([]*pb.Backup, error)
}

// BackupArchive keeps the backups of all gateways.
type BackupArchive interface {
	// Backups leaves out those with the given keys.
	Backups(ctx context.Context, q BackupQuery, scope Scope, except []BackupKey) ([]*pb.Backup, error)
	// HighestVersion is zero for a device without backups.
	HighestVersion(ctx context.Context, deviceID string) (uint32, error)
}

// Backups answers from both stores. Each backup has its ID and its gateway.
func (c Combined) Backups(ctx context.Context, q BackupQuery) (backups []*pb.Backup, partial bool, err error) {
	recent, err := c.Journal.Backups(ctx, q.DeviceID, math.MaxInt)
	if err != nil {
		return nil, false, err
	}
	backups, _ = takeRecent(recent, q)
	isNamedAndFound := (q.Version != 0 || q.Key != nil) && len(backups) == q.Limit
	if c.Archive != nil && !isNamedAndFound {
		both, unreachable := c.withArchived(ctx, recent, q)
		partial = unreachable != nil && len(backups) < q.Limit
		if unreachable == nil {
			backups = both
		}
	}
	for _, b := range backups {
		b.BackupId = KeyOf(b).String()
	}
	return backups, partial, nil
}

// withArchived answers a query, given all that the journal has.
func (c Combined) withArchived(ctx context.Context, recent []*pb.Backup, q BackupQuery) ([]*pb.Backup, error) {
	if len(recent) > 0 {
		// A journal that has been set back to an older copy lacks backups that belong among its own.
		const mostMissed = 100 // any others follow the journal's
		among := BackupQuery{DeviceID: q.DeviceID, LaterThan: new(KeyOf(recent[len(recent)-1])), Limit: mostMissed}
		missed, err := c.Archive.Backups(ctx, among, OwnGateway, keysOf(recent))
		if err != nil {
			return nil, err
		}
		recent = interleave(recent, missed)
	}
	backups, rest := takeRecent(recent, q)
	rest.Limit -= len(backups)
	if rest.Limit == 0 {
		return backups, nil
	}
	archived, err := c.Archive.Backups(ctx, rest, c.Scope(ctx), keysOf(recent))
	return append(backups, archived...), err
}

func keysOf(backups []*pb.Backup) (keys []BackupKey) {
	for _, b := range backups {
		keys = append(keys, KeyOf(b))
	}
	return keys
}

// interleave joins two lists that are newest first, and keeps the order of each.
func interleave(recent, missed []*pb.Backup) (all []*pb.Backup) {
	for _, b := range recent {
		for len(missed) > 0 && KeyOf(missed[0]).isLaterThan(KeyOf(b)) {
			all, missed = append(all, missed[0]), missed[1:]
		}
		all = append(all, b)
	}
	return append(all, missed...)
}

// takeRecent returns the journal's backups that belong on a query's page, and the query for the rest of the page, which is the archive's.
func takeRecent(recent []*pb.Backup, q BackupQuery) (taken []*pb.Backup, rest BackupQuery) {
	if q.After != nil {
		last := slices.IndexFunc(recent, q.After.isOf)
		if last < 0 {
			return nil, q // the previous page has ended in the archive
		}
		recent, q.After = recent[last+1:], nil
	}
	for _, b := range recent {
		if q.matches(b) && len(taken) < q.Limit {
			taken = append(taken, b)
		}
	}
	return taken, q
}

// HighestArchivedVersion is the highest version of a device's backups in the archive, or zero if that cannot be asked.
func (c Combined) HighestArchivedVersion(ctx context.Context, deviceID string) uint32 {
	// Taking the backup matters more than its version number, so the wait is short.
	const timeout = 5 * time.Second
	if c.Archive == nil {
		return 0
	}
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	version, _ := c.Archive.HighestVersion(ctx, deviceID) // the backup's ID still tells it from any other
	return version
}
