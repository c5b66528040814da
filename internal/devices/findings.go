package devices

import (
	"slices"

	"github.com/hartgate/hartgate/internal/hart"
)

// The codes of the findings.
const (
	noValues             = "no_values"
	shortFramesOnly      = "short_frames_only"
	subDevicesUnlisted   = "sub_devices_unlisted"
	staleValues          = "stale_values"
	variableStatusHidden = "variable_status_hidden"
	mappingUnconfirmed   = "mapping_unconfirmed"
	moreStatusUnread     = "more_status_unread"
)

// NoteListing records why an I/O system's devices cannot be listed. It is empty when they can.
func (in *Instrument) NoteListing(problem string) {
	in.unlisted = problem
	in.wasListed = true
	in.forgetReread()
}

// findings are the diagnostics that come from how the device can be read, and not from its status bits.
func (in *Instrument) findings() (found []Diagnostic) {
	add := func(code string, category Health, text string) {
		found = append(found, Diagnostic{Code: code, Text: text, Category: category})
	}
	switch {
	case !in.givesNoValue || in.identity.IsIOSystem():
	case in.busyRounds > 0:
		add(noValues, Failure, "The device is too busy to give its values")
	case in.mappingIsInDoubt():
		add(noValues, Failure, "The device's values cannot be told apart without command 50")
	case in.IsDeaf() && in.identity.Revision < 5:
		add(shortFramesOnly, Failure, "The device is older than HART 5 and knows only short frames, in which its values cannot be told from another device's")
	case in.IsDeaf():
		add(noValues, Failure, "The device answers nothing but command 0; it may know only short frames")
	case in.points[0].routes[byDynamic].standing == lacking:
		add(noValues, Failure, "The device does not have the standard commands that read values")
	default:
		add(noValues, Failure, "The device gives no value for any variable; check its sensor and its assignments")
	}
	if in.unlisted != "" {
		add(subDevicesUnlisted, MaintenanceRequired, "The devices behind this I/O system cannot be listed: "+in.unlisted)
	}
	shown := slices.DeleteFunc(slices.Clone(in.points), func(p *point) bool { return !p.HasValue || p.slot == noSlot })
	if slices.ContainsFunc(shown, in.isStale) {
		add(staleValues, OutOfSpecification, "The values are repeated from a cache, or the device has stopped updating them")
	}
	if slices.ContainsFunc(shown, func(p *point) bool { return !p.HasLimit && p.statusIsHidden() }) {
		add(variableStatusHidden, OK, "The device does not give its variables' status at present, so their values are uncertain")
	}
	if in.mappingIsInDoubt() {
		add(mappingUnconfirmed, OK, "The device does not say at present which variable is in which slot")
	}
	if in.hasUnreadStatus() && !in.followUps.canDo(hart.ReadAdditionalStatus) && !in.givesNoValue {
		add(moreStatusUnread, OK, "The device says that it has more status, and does not give it, so its health is not known")
	}
	return found
}
