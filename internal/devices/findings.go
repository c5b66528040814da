package devices

import "slices"

// NoteListing records why an I/O system's devices cannot be listed. It is empty when they can.
func (in *Instrument) NoteListing(problem string) { in.unlisted = problem }

// findings are the diagnostics that come from how the device can be read, and not from its status bits.
func (in *Instrument) findings() (found []Diagnostic) {
	add := func(code string, category Health, text string) {
		found = append(found, Diagnostic{Code: code, Text: text, Category: category})
	}
	switch {
	case !in.barren || in.identity.IsIOSystem():
	case in.busyRounds > 0:
		add("no_values", Failure, "The device is too busy to give its values")
	case in.mappingIsInDoubt():
		add("no_values", Failure, "The device's values cannot be told apart without command 50")
	case in.IsDeaf() && in.identity.Revision < 5:
		add("short_frames_only", Failure, "The device is older than HART 5 and knows only short frames, in which its values cannot be told from another device's")
	case in.IsDeaf():
		add("no_values", Failure, "The device answers nothing but command 0; it may know only short frames")
	case in.points[0].routes[byDynamic].standing == lacking:
		add("no_values", Failure, "The device does not have the standard commands that read values")
	default:
		add("no_values", Failure, "The device gives no value for any variable; check its sensor and its assignments")
	}
	if in.unlisted != "" {
		add("sub_devices_unlisted", MaintenanceRequired, "The devices behind this I/O system cannot be listed: "+in.unlisted)
	}
	shown := slices.DeleteFunc(slices.Clone(in.points), func(p *point) bool { return !p.HasValue || p.slot == noSlot })
	if slices.ContainsFunc(shown, in.isStale) {
		add("stale_values", OutOfSpecification, "The values are repeated from a cache, or the device has stopped updating them")
	}
	if slices.ContainsFunc(shown, func(p *point) bool { return !p.HasLimit && p.statusIsHidden() }) {
		add("variable_status_hidden", OK, "The device does not give its variables' status at present, so their values are uncertain")
	}
	if in.mappingIsInDoubt() {
		add("mapping_unconfirmed", OK, "The device does not say at present which variable is in which slot")
	}
	return found
}
