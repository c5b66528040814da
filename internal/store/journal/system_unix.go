//go:build unix

package journal

import (
	"errors"

	"golang.org/x/sys/unix"
)

func measureVolume(dir string) (volume, error) {
	var fs unix.Statfs_t
	err := unix.Statfs(dir, &fs)
	block := int64(fs.Bsize) //nolint:unconvert // its type differs by system
	return volume{total: int64(fs.Blocks) * block, free: int64(fs.Bavail) * block}, err
}

func isNoSpace(err error) bool { return errors.Is(err, unix.ENOSPC) || errors.Is(err, unix.EDQUOT) }

// inheritOwner gives a file the owner of another, since an administrator may run a salvage for the service's user.
func inheritOwner(path, from string) {
	var old unix.Stat_t
	if unix.Stat(from, &old) == nil {
		_ = unix.Chown(path, int(old.Uid), int(old.Gid)) // anyone else owns it already
	}
}
