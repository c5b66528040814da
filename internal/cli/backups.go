package cli

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"slices"
	"strconv"

	"google.golang.org/grpc/codes"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/cli/client"
	"github.com/hartgate/hartgate/internal/cli/terminal"
)

type backupCommand struct {
	Device   string `arg:"" complete:"any-device" help:"Its tag or ID."`
	Output   string `short:"o" placeholder:"FILE" help:"Write to this file, and not to standard output."`
	Kept     bool   `xor:"kept" help:"The newest that the gateway has kept, without asking the device."`
	Version  uint32 `xor:"version" placeholder:"NUMBER" help:"This one of those that it has kept."`
	BackupID string `xor:"id" placeholder:"ID" help:"The kept one with this ID, where a version occurs twice."`
	Refresh  bool   `xor:"kept,version,id" help:"Ask the device, even for what the gateway knows."`
	Common
}

func (c backupCommand) execute(ctx context.Context, s *session) error {
	// The file comes first, so that a wrong path costs no minutes on the wire.
	file, err := s.createOutput(c.Output)
	if err != nil {
		return err
	}
	defer file.discard()
	backup, err := c.take(ctx, s)
	if err != nil {
		return err
	}
	s.notes.EndProgress()
	// This is the form that backup:compare takes as it is, and backup:restore with a reason.
	content := asJSON(&pb.GetBackupResponse{Backup: backup})
	_, err = io.WriteString(file, indented(content))
	if err == nil {
		err = file.commit()
	}
	if err != nil {
		return err
	}
	s.notes.Line("Saved %d settings%s: %s.", len(backup.GetValues()), textIf(file.isFile(), " in "+c.Output), s.describe(backup))
	if count := len(backup.GetOmitted()); count > 0 {
		s.notes.Line(`It lacks %d more, and says why under "omitted".`, count)
	}
	if file.isFile() {
		return s.result(content, "")
	}
	return nil
}

func (c backupCommand) take(ctx context.Context, s *session) (*pb.Backup, error) {
	if c.Kept || c.Version > 0 || c.BackupID != "" {
		backup, caveat, err := s.keptBackup(ctx, c.Device, backupName{c.Version, c.BackupID})
		s.warnIf(caveat != "", "it may be out of date: "+caveat)
		return backup, err
	}
	d, _, err := s.device(ctx, c.Device)
	if err != nil {
		return nil, err
	}
	if !d.GetOnline() {
		return nil, refusedf(codes.Unavailable, "%s does not answer; --kept gives the last backup that the gateway has kept of it", nameOf(d))
	}
	taken := new(pb.GetBackupResponse)
	err = client.ReadLong(ctx, s.progress("Reading "+nameOf(d)), func(attempt client.Attempt) (*pb.Progress, error) {
		_, err := s.gateway.Call(ctx, longReadRequest(client.Path("/v1/devices/%s/backup", d.GetId()), attempt, c.Refresh), taken)
		return taken.GetProgress(), err
	})
	if err == nil && taken.GetBackup() == nil {
		err = refusedf(codes.Unknown, "the gateway's answer has no backup")
	}
	return taken.GetBackup(), err
}

func backupsOf(device string) client.Request {
	return client.Request{Path: client.Path("/v1/devices/%s/backups", device), IsSlow: true}
}

// backupName picks a kept backup, by either field or both. The zero value picks the newest.
type backupName struct {
	version uint32
	id      string
}

func (n backupName) fits(b *pb.Backup) bool {
	return (n.version == 0 || n.version == b.GetVersion()) && (n.id == "" || n.id == b.GetBackupId())
}

func (n backupName) String() string {
	return joined(" with ", textIf(n.version > 0, "version "+whole(n.version)), textIf(n.id != "", "the ID "+n.id))
}

// keptBackup chooses as the gateway does. Only the newest can have a caveat.
func (s *session) keptBackup(ctx context.Context, device string, name backupName) (backup *pb.Backup, caveat string, err error) {
	isNewest := name == backupName{}
	list := new(pb.ListBackupsResponse)
	limits := []int{0}
	if isNewest {
		limits = []int{1, 0} // the first backup alone is tried before the whole list, which can be long
	}
	for _, limit := range limits {
		list.Reset()
		_, err = s.gateway.List(ctx, backupsOf(device), limit, list)
		if err != nil {
			return nil, "", err
		}
		for _, b := range list.GetBackups() {
			if name.fits(b) && (name.id != "" || !b.GetMaybeOtherDevice()) {
				return b, textIf(isNewest, list.GetCaveat()), nil
			}
		}
	}
	return nil, "", refusedf(codes.NotFound, "%s", whyNotKept(device, name, list))
}

// whyNotKept explains that a device's whole list has no backup to use under a name.
func whyNotKept(device string, name backupName, list *pb.ListBackupsResponse) string {
	backups := list.GetBackups()
	doubtful := slices.IndexFunc(backups, name.fits)
	switch {
	case len(backups) == 0:
		return joined(": ", "no backup of "+device+" has been kept", list.GetCaveat())
	case doubtful >= 0:
		return fmt.Sprintf("that backup of %s was taken by the gateway %s, and may be of another device with the same ID; --backup-id %s takes it all the same",
			device, backups[doubtful].GetGateway(), backups[doubtful].GetBackupId())
	case name.id != "":
		return joined("; ", fmt.Sprintf(`no backup of %s has %s; "hartgate backups" lists them`, device, name), list.GetCaveat())
	}
	return joined("; ", fmt.Sprintf("%s of the backup of %s is not kept; the newest is %d", name, device, backups[0].GetVersion()), list.GetCaveat())
}

func (s *session) describe(b *pb.Backup) string {
	return joined(", ",
		joined(" of ", "the backup", titled(b.GetTag(), b.GetDeviceId())),
		textIf(b.GetVersion() > 0, "version "+whole(b.GetVersion())),
		textIf(b.GetTime() != nil, "taken "+s.time(b.GetTime())+textIf(b.GetGateway() != "", " by "+b.GetGateway())),
		textIf(b.GetMaybeOtherDevice(), "which may be of another device with the same ID"))
}

type backupsCommand struct {
	Device       string `arg:"" complete:"any-device" help:"Its tag or ID."`
	Diff         bool   `help:"Show where the newest differs from the one before."`
	Version      uint32 `placeholder:"NUMBER" help:"Compare this version, and not the newest."`
	BaseVersion  uint32 `placeholder:"NUMBER" help:"Compare with this version."`
	BackupID     string `placeholder:"ID" help:"Compare the backup with this ID, where a version occurs twice."`
	BaseBackupID string `placeholder:"ID" help:"Compare with the backup that has this ID."`
	BaseDevice   string `placeholder:"DEVICE" complete:"any-device" help:"Compare with a backup of this device."`
	Common
}

func (c backupsCommand) execute(ctx context.Context, s *session) error {
	if c.Diff || c.Version > 0 || c.BaseVersion > 0 || c.BaseDevice != "" || c.BackupID != "" || c.BaseBackupID != "" {
		return c.compare(ctx, s)
	}

	list := new(pb.ListBackupsResponse)
	answer, err := s.gateway.List(ctx, backupsOf(c.Device), 0, list)
	if err != nil {
		return err
	}
	table := terminal.NewTable("VERSION", "TIME", "TAG", "ID", "SETTINGS", "OMITTED", "BACKUP ID", "GATEWAY")
	for _, b := range list.GetBackups() {
		gateway := b.GetGateway() + textIf(b.GetMaybeOtherDevice(), " (maybe another device)")
		table.Add(whole(b.GetVersion()), s.time(b.GetTime()), b.GetTag(), b.GetDeviceId(), strconv.Itoa(len(b.GetValues())), strconv.Itoa(len(b.GetOmitted())),
			b.GetBackupId(), gateway)
	}
	progress := textIf(list.GetProgress() != nil, fmt.Sprintf(" (%d of %d read)", list.GetProgress().GetDone(), list.GetProgress().GetTotal()))
	defer s.pointToEarlierBackups(ctx, c.Device)
	defer s.warnIf(list.GetCaveat() != "", list.GetCaveat()+progress)
	return s.list(answer, table, "No backup has been kept.")
}

// pointToEarlierBackups names the other devices of a tag's measuring point. Their backups stay out of the list, since each device numbers its own versions.
func (s *session) pointToEarlierBackups(ctx context.Context, name string) {
	if !isTag(name) {
		return
	}
	d, _, _ := s.device(ctx, name) // the list is whole without this note
	for _, tenure := range d.GetTenures() {
		if tenure.GetEndTime() != nil {
			s.notes.Line(`Until %s, %s was the device %s: "hartgate backups %[3]s" lists its backups.`, s.time(tenure.GetEndTime()), name, tenure.GetDeviceId())
		}
	}
}

func (c backupsCommand) compare(ctx context.Context, s *session) error {
	query := queryOf("version", whole(c.Version), "baseVersion", whole(c.BaseVersion), "baseDevice", c.BaseDevice,
		"backupId", c.BackupID, "baseBackupId", c.BaseBackupID)
	comparison := new(pb.CompareVersionsResponse)
	answer, err := s.gateway.Call(ctx, client.Request{Path: client.Path("/v1/devices/%s/backups:compare", c.Device), Query: query, IsSlow: true}, comparison)
	if err != nil {
		return err
	}
	base, other := whole(comparison.GetBaseVersion()), whole(comparison.GetVersion())
	if base == other && c.BaseDevice == "" {
		base, other = comparison.GetBaseBackupId(), comparison.GetBackupId()
	}
	table := terminal.NewTable("PARAMETER", terminal.Printable(cmp.Or(c.BaseDevice, c.Device)+" VERSION "+base), terminal.Printable(c.Device+" VERSION "+other))
	for _, difference := range comparison.GetDifferences() {
		table.Add(difference.GetName(), before(difference), after(difference))
	}
	return s.list(answer, table, "No setting differs.")
}
