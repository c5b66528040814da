package journal

import (
	"errors"

	"golang.org/x/sys/windows"
)

func measureVolume(dir string) (volume, error) {
	name, err := windows.UTF16PtrFromString(dir)
	if err != nil {
		return volume{}, err
	}
	var free, total uint64
	err = windows.GetDiskFreeSpaceEx(name, &free, &total, nil)
	return volume{total: int64(total), free: int64(free)}, err
}

func isNoSpace(err error) bool {
	return errors.Is(err, windows.ERROR_DISK_FULL) || errors.Is(err, windows.ERROR_HANDLE_DISK_FULL)
}

// inheritOwner has nothing to do, since a new file gets the rights of its directory.
func inheritOwner(_, _ string) {}
