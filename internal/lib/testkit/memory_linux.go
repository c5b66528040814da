package testkit

import "golang.org/x/sys/unix"

// memoryDir returns a directory that is kept in memory, or nothing if that has too little room, as in a container.
func memoryDir() string {
	const dir, needed = "/dev/shm", 4 << 30
	var volume unix.Statfs_t
	err := unix.Statfs(dir, &volume)
	if err != nil || volume.Bavail*uint64(volume.Bsize) < needed || unix.Access(dir, unix.W_OK) != nil {
		return ""
	}
	return dir
}
