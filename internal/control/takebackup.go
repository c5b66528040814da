package control

import (
	"context"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/control/backup"
	"github.com/hartgate/hartgate/internal/plant"
	"github.com/hartgate/hartgate/internal/plant/parameters"
)

// TakeBackup reads a device's settings for a caller. Once they are whole, the gateway keeps them too.
func (c *Controller) TakeBackup(ctx context.Context, t plant.Target, o parameters.Options) (*pb.GetBackupResponse, error) {
	response, err := backup.Take(ctx, c.reader, t, o)
	if response.GetBackup() != nil {
		c.watcher.KeepTaken(ctx, t, response.GetBackup())
	}
	return response, err
}
