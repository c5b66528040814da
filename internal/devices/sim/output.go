package sim

import (
	"fmt"
	"math"
	"time"

	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/hart"
)

// This file works out the current outputs. Every command that tells of one goes by it, so they all agree.

const (
	// readAnalogChannel is command 60, whose reply has the channel's number, a unit, the current and the percent of range.
	readAnalogChannel hart.Command = 60

	// In mA. The limits are those of NAMUR NE 43.
	multidropCurrent, leastCurrent, mostCurrent = 4, 3.8, 20.5

	milliamperes, percentUnit hart.UnitCode = 39, 57
)

// isInMultidrop goes by the address alone in HART 5, which has no loop current mode.
func (d *Device) isInMultidrop() bool {
	if d.Identity.Revision < 6 {
		return d.Address != 0
	}
	return !d.CurrentOn
}

// fixedCurrent returns the loop current while that does not follow the PV.
func (d *Device) fixedCurrent() (current float64, isFixed bool) {
	switch {
	case d.isInMultidrop():
		return multidropCurrent, true
	case d.fixed != 0:
		return d.fixed, true
	case d.Get("simulation.current.enabled") == profile.Text("on"):
		return d.number("simulation.current.value"), true
	}
	return 0, false
}

// percent follows the PV, whatever the loop current does.
func (d *Device) percent(now time.Time) float64 {
	return percentOf(d.Variable(d.Mapping[0]).Signal(now), d.number("pv_lower_range"), d.number("pv_upper_range"))
}

func (d *Device) current(now time.Time) float64 {
	current, isFixed := d.fixedCurrent()
	if isFixed {
		return current
	}
	return currentAt(d.percent(now))
}

func percentOf(value, lower, upper float64) float64 { return 100 * (value - lower) / (upper - lower) }

func currentAt(percent float64) float64 {
	return math.Max(leastCurrent, math.Min(4+0.16*percent, mostCurrent))
}

// outputVariable returns the percent of range or the loop current, which are device variables from HART 7 on. For another code it is nil.
func (d *Device) outputVariable(code hart.VariableCode) *Variable {
	v := &Variable{Code: code, Status: hart.VariableGood}
	switch {
	case d.Identity.Revision < 7:
		return nil
	case code == hart.CodePercent:
		v.Unit, v.Signal = percentUnit, Rounded(d.percent)
	case code == hart.CodeLoopCurrent:
		v.Unit, v.Signal = milliamperes, Rounded(d.current)
	default:
		return nil
	}
	return v
}

// fillAnalogChannel completes a reply to command 60. Channel 0 is the loop current. Multidrop fixes no other, and each follows its own slot.
func (d *Device) fillAnalogChannel(reply []byte, now time.Time) {
	const valuesAt, size = 2, 10
	if len(reply) < size || int(reply[0]) >= len(d.Mapping) {
		return
	}
	channel := int(reply[0])
	current, percent := d.current(now), d.percent(now)
	if channel > 0 {
		output := fmt.Sprintf("analog.out%d.", channel+1)
		percent = percentOf(d.Variable(d.Mapping[channel]).Signal(now), d.number(output+"lower_range"), d.number(output+"upper_range"))
		current = currentAt(percent)
	}
	reply[1] = byte(milliamperes)
	copy(reply[valuesAt:], floats(nil, thousandths(current), thousandths(percent)))
}
