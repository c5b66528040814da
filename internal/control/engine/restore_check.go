package engine

import (
	"context"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/control/backup"
)

// This file has the checks of a restore's Prepare for a device that has been read already, as by a comparison.
// They read no block, and need neither a Baseline nor a Store.

// CheckRestoreRoles refuses a caller who may not write one of the values that differ.
func CheckRestoreRoles(parts Parts, request *pb.RestoreBackupRequest, state *backup.State) error {
	r, err := restoreIn(parts, request, state)
	if err != nil {
		return err
	}
	return r.needRoles(r.dueWrites()...)
}

// CheckRestoreCommands refuses a command that would disturb the loop, whoever the caller is.
func CheckRestoreCommands(ctx context.Context, parts Parts, request *pb.RestoreBackupRequest, state *backup.State) error {
	parts.Caller.Role = pb.Role_ROLE_ADMIN // with a lesser role, the commands would lack values
	r, err := restoreIn(parts, request, state)
	if err != nil {
		return err
	}
	return r.planCommands(ctx)
}

func restoreIn(parts Parts, request *pb.RestoreBackupRequest, state *backup.State) (*restore, error) {
	s := newSession(parts)
	s.now = state
	r, _, err := newRestore(s, request)
	return r, err
}
