package discovery

import (
	"time"

	"github.com/hartgate/hartgate/internal/lib/pace"
)

// busyLimit is how long a device that is not online may answer a probe with "busy".
const busyLimit = 10 * time.Second

// Absence says when to ask for one device that is not online.
type Absence struct {
	isUrgent bool // it is worth asking at once, ahead of all budgets
	busy     pace.Wait
	probedAt time.Time
	probes   int
}

// Begin is for a device that has just gone offline, and need not be asked again at once.
func (a *Absence) Begin(now time.Time) {
	a.ClearUrgent()
	a.probedAt = now
}

// SetUrgent has the device asked for at once.
func (a *Absence) SetUrgent() { a.isUrgent = true }

// ClearUrgent leaves the device to the budget for probes.
func (a *Absence) ClearUrgent() {
	a.isUrgent = false
	a.busy = pace.Wait{}
}

// IsUrgent reports whether the device is to be asked for ahead of all budgets.
func (a *Absence) IsUrgent() bool { return a.isUrgent }

// IsDue reports whether it is urgent, and may be asked now.
func (a *Absence) IsDue(now time.Time) bool { return a.isUrgent && a.busy.IsOver(now) }

// IsBusy reports whether the device has answered the last probe with "busy".
func (a *Absence) IsBusy() bool { return a.busy.HasBegun() }

// NoteProbed notes that the device has been asked for.
func (a *Absence) NoteProbed(now time.Time) { a.probedAt = now }

// NoteOverheard notes a burst message from the device. That is urgent, unless it has just been asked in vain.
func (a *Absence) NoteOverheard(now time.Time) {
	if now.Sub(a.probedAt) > offlineProbeEvery {
		a.SetUrgent()
	}
}

// NoteBusy notes the answer "busy", and reports whether the device will be asked again in a moment.
func (a *Absence) NoteBusy(now time.Time) (asksAgain bool) {
	waited := a.busy.Extend(now)
	if waited >= busyLimit {
		return false
	}
	a.SetUrgent()
	return true
}
