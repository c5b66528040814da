//go:build linux || darwin

package limit

import (
	"math"
	"net"
	"syscall"

	"golang.org/x/sys/unix"
)

func openFileLimit() int64 {
	var limit unix.Rlimit
	err := unix.Getrlimit(unix.RLIMIT_NOFILE, &limit)
	if err != nil {
		return math.MaxInt32
	}
	return int64(min(limit.Cur, math.MaxInt32))
}

// limitUnsent keeps the kernel from queueing megabytes for a slow reader. With such a queue a write
// goes on only after a third of it has been read, and a steady reader cannot be told from a stalled one.
func limitUnsent(conn net.Conn) {
	socket, isSocket := conn.(syscall.Conn)
	if !isSocket {
		return
	}
	raw, err := socket.SyscallConn()
	if err != nil {
		return
	}
	// Without the option, the connection still works.
	_ = raw.Control(func(fd uintptr) { _ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, 2*piece) })
}
