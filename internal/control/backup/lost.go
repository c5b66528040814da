package backup

import (
	"cmp"
	"fmt"
	"strings"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/devices/profile"
)

// A failing device may withhold settings before it dies, and its last backup is the one that its replacement gets.
// This file keeps track of what such settings were. They are not restored, since they may have been changed since.

// lastKnown comes between the reason for leaving out a setting and the last value that was kept of it.
const lastKnown = "; it was last read for version "

// noteLastKnown adds to each setting that a device has withheld from a backup what the version before knew of it.
func noteLastKnown(next, previous *pb.Backup, of *profile.Profile) {
	for name, reason := range next.GetOmitted() {
		if !strings.HasPrefix(reason, unread) {
			continue
		}
		value, wasRead := previous.GetValues()[name]
		_, earlier, wasLost := strings.Cut(previous.GetOmitted()[name], lastKnown)
		switch {
		case wasRead:
			unit := cmp.Or(previous.GetUnits()[name], of.Parameter(name).Unit)
			next.Omitted[name] += strings.TrimSpace(fmt.Sprintf("%s%d, as %#v %s", lastKnown, previous.GetVersion(), value.AsInterface(), unit))
		case wasLost:
			next.Omitted[name] += lastKnown + earlier
		}
	}
}

// HasLost reports whether a kept backup lacks a setting that its device gave for an earlier version.
func HasLost(backup *pb.Backup) bool {
	for _, reason := range backup.GetOmitted() {
		if strings.Contains(reason, lastKnown) {
			return true
		}
	}
	return false
}
