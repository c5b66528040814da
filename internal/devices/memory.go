package devices

import (
	"slices"

	"github.com/hartgate/hartgate/internal/hart"
)

// It takes a full loop most of a minute to read all its devices' status after a start.
// Meanwhile, what was known of a device stands: each diagnostic until its source has been read again.

// Memory is what was known of a device before its instrument was made: before a restart or a reload, or on another loop.
type Memory struct {
	Diagnostics []Diagnostic
	// CurrentOn says whether the device drove the loop current. It is nil if that was not known.
	CurrentOn *bool
}

// Remember gives a new instrument what was known of its device.
func (in *Instrument) Remember(m Memory) {
	in.remembered = slices.Clone(m.Diagnostics)
	in.stampHadStopped = in.remembers(staleValues) && !in.remembers("stale_data")
	if in.identity.Revision >= 6 {
		in.currentWasOn = m.CurrentOn
	}
	in.forgetReread()
}

func (in *Instrument) remembers(code string) bool {
	return slices.ContainsFunc(in.remembered, func(d Diagnostic) bool { return d.Code == code })
}

// withRemembered puts each diagnostic that is still remembered into a list. It takes the place of
// one with the same code, whose category may rest on settings that have not been read yet.
func (in *Instrument) withRemembered(found []Diagnostic) []Diagnostic {
	for _, known := range in.remembered {
		i := slices.IndexFunc(found, func(d Diagnostic) bool { return d.Code == known.Code })
		if i < 0 {
			found = append(found, known)
		} else {
			found[i] = known
		}
	}
	return found
}

// forgetReread drops the remembered diagnostics whose source has been read again.
func (in *Instrument) forgetReread() {
	in.remembered = slices.DeleteFunc(in.remembered, func(d Diagnostic) bool { return in.canJudge(d.Code) })
	in.stampHadStopped = in.stampHadStopped && in.remembers(staleValues)
}

// canJudge reports whether enough has been read to say whether a diagnostic holds.
func (in *Instrument) canJudge(code string) bool {
	isInStatusByte := slices.ContainsFunc(hart.DeviceFlags[:], func(f hart.Flag) bool { return f.Code == code })
	switch code {
	case "loop_current_fixed":
		return in.status&hart.LoopCurrentFixed == 0 || !in.AddressPending()
	case noValues, shortFramesOnly, variableStatusHidden, mappingUnconfirmed:
		return in.hadValue || in.givesNoValue
	case subDevicesUnlisted:
		return in.wasListed || !in.identity.IsIOSystem()
	case staleValues:
		return (in.hadValue || in.givesNoValue) && in.hasReadAllStatus() && !in.mayStillBeStale()
	}
	return isInStatusByte || in.hasReadAllStatus()
}

// hasReadAllStatus reports whether command 48 has been read, with the settings that weigh its bits, or has nothing to tell.
func (in *Instrument) hasReadAllStatus() bool {
	if !in.followUps.of(hart.ReadAdditionalStatus).answered {
		return !in.followUps.canDo(hart.ReadAdditionalStatus) && in.status&hart.MoreStatus == 0
	}
	return in.unreadCategories() == nil
}

// mayStillBeStale reports whether the PV has a time stamp that has not moved since the start. That says nothing of
// most devices, but one whose stamp had stopped before is stale until it moves. A device that keeps no time sends 0.
func (in *Instrument) mayStillBeStale() bool {
	s := in.points[0].stamp
	return in.stampHadStopped && s.seen && s.last != 0 && !s.hasMoved()
}
