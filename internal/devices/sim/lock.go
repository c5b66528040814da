package sim

import (
	"slices"

	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/hart"
)

// This file has the lock that command 71 sets, and that commands 76 and 48 show.

const (
	lockDevice    hart.Command = 71
	readLockState hart.Command = 76

	// configurationLocked is a bit of hart.Standardized0Byte.
	configurationLocked = 0x80
)

// Lock is the state of a device's lock, in the bits of command 76.
type Lock uint8

const (
	locked Lock = 1 << iota
	lockedPermanently
	lockedByPrimary
	lockedForAll
)

// lockOfCode has the lock for each code of command 71.
var lockOfCode = []Lock{0, locked, locked | lockedPermanently, locked | lockedForAll}

// isLockedOut reports whether the lock keeps a master from sending a command that changes the device.
func (d *Device) isLockedOut(command hart.Command, from hart.Master) bool {
	ignoresLock := func(a *profile.Action) bool {
		return a.Command == command && d.profile.Simulation.Effects[a].IgnoresLock
	}
	switch {
	case d.lock == 0, slices.ContainsFunc(d.profile.Actions, ignoresLock):
		return false
	case d.lock&lockedForAll != 0:
		return command != lockDevice // any master can lift this lock
	}
	isHeldByPrimary := d.lock&lockedByPrimary != 0
	return isHeldByPrimary != (from == hart.Primary)
}

// takeLock carries out command 71.
func (d *Device) takeLock(data []byte, from hart.Master) hart.ResponseCode {
	if len(data) == 0 || int(data[0]) >= len(lockOfCode) {
		return invalidLockCode
	}
	lock := lockOfCode[data[0]]
	if lock != 0 && from == hart.Primary {
		lock |= lockedByPrimary
	}
	d.setLock(lock)
	return hart.Success
}

func (d *Device) setLock(lock Lock) {
	d.lock = lock
	state := d.plain(readLockState)
	if len(state) > 0 {
		state[0] = byte(lock)
	}
	if d.Identity.Revision >= 7 && len(d.Additional) > hart.Standardized0Byte {
		setBits(&d.Additional[hart.Standardized0Byte], configurationLocked, byte(lock&locked))
	}
}

// afterRestart is what remains of a lock once the device has been reset or has lost power.
func (l Lock) afterRestart() Lock {
	if l&lockedPermanently == 0 {
		return 0
	}
	return l
}
