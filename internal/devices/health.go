package devices

import (
	"fmt"
	"slices"

	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/hart"
)

// Health is a status category of NAMUR NE 107.
type Health uint8

// The categories, from least to most severe.
const (
	OK Health = iota
	MaintenanceRequired
	OutOfSpecification
	FunctionCheck
	Failure
)

// Diagnostic is a condition that a device reports.
type Diagnostic struct {
	Code     string
	Text     string
	Category Health // OK for one that only informs, or whose weight is unknown
}

// flagCategories weighs the standard status bits. The others only inform.
var flagCategories = map[string]Health{
	"device_malfunction":        Failure,
	"failure":                   Failure,
	"critical_power_failure":    Failure,
	"nonvolatile_memory_defect": Failure,
	"volatile_memory_defect":    Failure,
	"electronic_defect":         Failure,
	"radio_failure":             Failure,
	"function_check":            FunctionCheck,
	"loop_current_fixed":        FunctionCheck,
	"variable_simulation":       FunctionCheck,
	"status_simulation":         FunctionCheck,
	"discrete_simulation":       FunctionCheck,
	"out_of_specification":      OutOfSpecification,
	"pv_out_of_limits":          OutOfSpecification,
	"non_pv_out_of_limits":      OutOfSpecification,
	"loop_current_saturated":    OutOfSpecification,
	"power_supply_out_of_range": OutOfSpecification,
	"environment_out_of_range":  OutOfSpecification,
	"maintenance_required":      MaintenanceRequired,
	"supply_maintenance":        MaintenanceRequired,
	"watchdog_reset":            MaintenanceRequired,
}

// Worst returns the most severe category among the diagnostics.
func Worst(diagnostics []Diagnostic) Health {
	worst := OK
	for _, d := range diagnostics {
		worst = max(worst, d.Category)
	}
	return worst
}

func (in *Instrument) diagnostics(atAddressZero bool) []Diagnostic {
	// These bits are about the conversation, and say nothing of the device's health.
	status := in.status &^ (hart.MoreStatus | hart.ColdStart | hart.ConfigChanged)
	// In multidrop the current is always fixed.
	isMultidrop := !in.drivesCurrent(atAddressZero)
	if isMultidrop {
		status &^= hart.LoopCurrentFixed
	}
	found := in.weigh(hart.DeviceFlags.Set(byte(status&^hart.Malfunction)), in.modelsCeiling())
	found = append(found, in.weigh(hart.DeviceFlags.Set(byte(status&hart.Malfunction)), Failure)...)
	found = append(found, in.weigh(hart.ExtendedFlags.Set(byte(in.extended)), Failure)...)
	return in.withRemembered(slices.Concat(found, in.additionalDiagnostics(isMultidrop), in.findings()))
}

// drivesCurrent goes by command 7, as last read. Without it, a device drives the loop current only at address 0.
func (in *Instrument) drivesCurrent(atAddressZero bool) bool {
	switch {
	case in.loopConfig != nil:
		return in.loopConfig.CurrentOn
	case in.currentWasOn != nil:
		return *in.currentWasOn
	}
	return atAddressZero && !in.AddressPending()
}

// hasUnreadStatus reports whether the device says "more status", and command 48 has not told since what that is.
func (in *Instrument) hasUnreadStatus() bool {
	return in.status&hart.MoreStatus != 0 && !in.additionalIsCurrent
}

// ownCategory is the NE 107 category that a HART 7 device gives itself. Where it gives none, it is Failure, which limits nothing.
func (in *Instrument) ownCategory() Health {
	const verdicts = hart.MaintenanceRequired | hart.OutOfSpecification | hart.FunctionCheck | hart.Failure
	if in.identity.Revision < 7 || in.extended&verdicts == 0 {
		return Failure
	}
	return Worst(in.weigh(hart.ExtendedFlags.Set(byte(in.extended&verdicts)), Failure))
}

// modelsCeiling is the most that the device status and the profile's diagnostics may weigh. Devices from
// before NE 107 have the maintenance bit too, so only a profile can say that the flags are a verdict on those.
func (in *Instrument) modelsCeiling() Health {
	if in.profile.GivesCategory {
		return in.ownCategory()
	}
	return Failure
}

var profileCategories = map[profile.Category]Health{'M': MaintenanceRequired, 'S': OutOfSpecification, 'C': FunctionCheck, 'F': Failure}

// unreadCategories returns a block that is needed to weigh a diagnostic that is present.
func (in *Instrument) unreadCategories() *profile.Block {
	for index, bits := range in.additional {
		described, _ := in.profile.Diagnose(index, bits)
		for _, d := range described {
			if d.CategoryFrom != nil && !in.categoriesAsked[d.CategoryFrom.Block] {
				return d.CategoryFrom.Block
			}
		}
	}
	return nil
}

// noteCategories keeps the reply, or the lack of one, if the request is for such a block.
func (in *Instrument) noteCategories(request hart.Request, reply []byte) bool {
	i := slices.IndexFunc(in.profile.Diagnostics, func(d *profile.Diagnostic) bool { return d.CategoryFrom != nil && d.CategoryFrom.Block.Is(request) })
	if i < 0 {
		return false
	}
	block := in.profile.Diagnostics[i].CategoryFrom.Block
	in.categoriesAsked[block] = true
	in.categories[block] = reply
	if block.Check(reply) != nil {
		in.categories[block] = nil
	}
	return true
}

func (in *Instrument) additionalDiagnostics(isMultidrop bool) []Diagnostic {
	var found []Diagnostic
	for index, bits := range in.additional {
		flags := hart.AdditionalFlags(in.identity.Revision, index)
		if flags == &hart.ExtendedFlags {
			continue // command 9 may have brought a newer one
		}
		described, known := in.profile.Diagnose(index, bits)
		for _, d := range described {
			if d.CategoryFrom != nil {
				d.Category = d.ConfiguredCategory(in.categories[d.CategoryFrom.Block])
			}
			if d.WithCurrent != 0 && !isMultidrop {
				d.Category = d.WithCurrent
			}
			found = append(found, Diagnostic{Code: d.Code, Text: d.Text, Category: min(profileCategories[d.Category], in.modelsCeiling())})
		}
		bits &^= known
		for bit := range 8 {
			switch {
			case bits>>bit&1 == 0:
			case flags != nil && flags[bit].Code != "":
				found = append(found, in.weigh(flags[bit:bit+1], in.ownCategory())...)
			default:
				found = append(found, Diagnostic{
					Code: fmt.Sprintf("status_byte_%d_bit_%d", index, bit),
					Text: fmt.Sprintf("Additional status byte %d, bit %d is set; see the device's manual", index, bit),
				})
			}
		}
	}
	return found
}

// hasAdditionalAlarm reports whether something that only command 48 can withdraw weighs on the
// device's health. Another host may have acknowledged it, which clears "more status".
func (in *Instrument) hasAdditionalAlarm() bool {
	isMultidrop := !in.drivesCurrent(false)
	return Worst(in.additionalDiagnostics(isMultidrop)) != OK || in.extended != 0 && !in.way(in.points[0]).hasStatus()
}

// weigh gives standard status bits their categories, up to a ceiling.
func (in *Instrument) weigh(flags []hart.Flag, ceiling Health) []Diagnostic {
	var found []Diagnostic
	for _, f := range flags {
		category := min(flagCategories[f.Code], ceiling)
		if slices.Contains(in.profile.EchoedFlags, f.Code) {
			category = OK
		}
		found = append(found, Diagnostic{Code: f.Code, Text: f.Text, Category: category})
	}
	return found
}
