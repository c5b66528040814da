package server

import (
	"cmp"
	"context"
	"strconv"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/control/backup"
	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/hart"
	"github.com/hartgate/hartgate/internal/store"
)

// Versions on a page, by default and at most. One can be 50 kB.
const backupPage, maxBackupPage = 10, 50

type backupService struct {
	pb.UnimplementedBackupServiceServer
	*Backend
}

func (s backupService) GetBackup(ctx context.Context, r *pb.GetBackupRequest) (*pb.GetBackupResponse, error) {
	t, err := s.target(ctx, r.GetId())
	if err != nil {
		return nil, err
	}
	return backup.Take(ctx, s.Reader, t, fetchOptions(r))
}

func (s backupService) ListBackups(ctx context.Context, r *pb.ListBackupsRequest) (*pb.ListBackupsResponse, error) {
	d, err := s.keptSubject(ctx, r.GetId())
	if err != nil {
		return nil, err
	}
	size, after, err := readPaging(r, backupPage, maxBackupPage)
	if err != nil {
		return nil, err
	}
	through, err := strconv.ParseUint(after, 10, 32)
	if after != "" && (err != nil || through == 0) {
		return nil, errPageToken
	}
	backups, partial, err := s.History.Backups(ctx, store.BackupQuery{DeviceID: d.GetId(), Through: uint32(through), Limit: size + 1})
	if err != nil {
		return nil, err
	}
	if d.GetLoop() == "" && len(backups) == 0 && !partial {
		return nil, status.Errorf(codes.NotFound, "this gateway does not know device %s, and no backup of it is stored", d.GetId())
	}
	response := new(pb.ListBackupsResponse)
	response.Backups, response.NextPageToken = cutPage(backups, size, func(b *pb.Backup) string { return strconv.Itoa(int(b.GetVersion()) - 1) })
	response.Caveat, response.Progress, err = s.Control.BackupStanding(ctx, d)
	if partial {
		response.Caveat = cmp.Or(response.GetCaveat(), "PostgreSQL cannot be asked, so older versions may be missing")
	}
	return response, err
}

// keptSubject finds a device, and waits until the journal has the newest backup that the device tells of.
func (s backupService) keptSubject(ctx context.Context, name string) (*pb.Device, error) {
	d, err := s.subject(ctx, name)
	if err == nil {
		_ = s.Journal.Sync(ctx) // with a full disk, the answer is what is on it
	}
	return d, err
}

func (s backupService) CompareVersions(ctx context.Context, r *pb.CompareVersionsRequest) (*pb.CompareVersionsResponse, error) {
	d, err := s.keptSubject(ctx, r.GetId())
	if err != nil {
		return nil, err
	}
	baseDevice, err := s.subject(ctx, cmp.Or(r.GetBaseDevice(), r.GetId()))
	if err != nil {
		return nil, err
	}
	kept, err := backup.Kept(ctx, s.History, d.GetId(), r.GetVersion())
	if err != nil {
		return nil, err
	}
	baseVersion := r.GetBaseVersion()
	if baseVersion == 0 && baseDevice.GetId() == d.GetId() {
		baseVersion = kept.GetVersion() - 1
		if baseVersion == 0 {
			return nil, status.Error(codes.NotFound, "version 1 has none before it; name another with baseVersion or baseDevice")
		}
	}
	base, err := backup.Kept(ctx, s.History, baseDevice.GetId(), baseVersion)
	if err != nil {
		return nil, err
	}
	differences := backup.Between(base, kept)
	backup.AddFixedUnits(differences, base, kept, s.profileOf(baseDevice), s.profileOf(d))
	return &pb.CompareVersionsResponse{Differences: differences, Version: kept.GetVersion(), BaseVersion: base.GetVersion()}, nil
}

// profileOf needs no answer from the device, which may be long gone or another gateway's.
func (b *Backend) profileOf(d *pb.Device) *profile.Profile {
	id, _ := hart.ParseDeviceID(d.GetId()) // a device is found only by an ID that is well-formed
	return b.Profiles().Match(hart.Identity{ID: id, DeviceRevision: uint8(d.GetIdentity().GetDeviceRevision())})
}

func (s backupService) CompareBackup(ctx context.Context, r *pb.CompareBackupRequest) (*pb.CompareBackupResponse, error) {
	t, err := s.target(ctx, r.GetId())
	if err != nil {
		return nil, err
	}
	saved, err := s.Control.BackupOf(ctx, t.Device, r)
	if err != nil {
		return nil, err
	}
	r = proto.CloneOf(r)
	r.Backup = saved
	return backup.Compare(ctx, s.Reader, t, r, fetchOptions(r))
}

func (s backupService) RestoreBackup(ctx context.Context, r *pb.RestoreBackupRequest) (*pb.RestoreBackupResponse, error) {
	operation, err := s.Control.Restore(ctx, r)
	return &pb.RestoreBackupResponse{Operation: operation}, err
}

func (s backupService) GetOperation(ctx context.Context, r *pb.GetOperationRequest) (*pb.GetOperationResponse, error) {
	operation, err := s.Control.Operation(ctx, r.GetId(), r.GetWait().AsDuration())
	return &pb.GetOperationResponse{Operation: operation}, err
}
