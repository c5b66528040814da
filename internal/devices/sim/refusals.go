package sim

import (
	"bytes"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/hart"
)

// This file decides which values a device refuses, and with which response code.

// Response codes whose meaning depends on the command.
const (
	setToNearest    hart.ResponseCode = 8
	invalidDate     hart.ResponseCode = 9
	currentNotFixed hart.ResponseCode = 9
	inMultidrop     hart.ResponseCode = 11
	invalidLockCode hart.ResponseCode = 10
	invalidVariable hart.ResponseCode = 11
	invalidUnit     hart.ResponseCode = 12
	invalidMode     hart.ResponseCode = 12

	processTooHigh hart.ResponseCode = 9
	processTooLow  hart.ResponseCode = 10
	upperPushed    hart.ResponseCode = 14

	lowerTooHigh     hart.ResponseCode = 9
	lowerTooLow      hart.ResponseCode = 10
	upperTooHigh     hart.ResponseCode = 11
	upperTooLow      hart.ResponseCode = 12
	bothOutOfLimits  hart.ResponseCode = 13
	spanTooSmall     hart.ResponseCode = 14 // only a warning
	invalidRangeUnit hart.ResponseCode = 18
	invalidSpan      hart.ResponseCode = 29
)

// judge returns the response code for a field's value.
func judge(f *profile.Field, data []byte) hart.ResponseCode {
	v, err := f.Decode(data, nil)
	n, isNumber := v.Number()
	least, most := f.Bounds()
	switch {
	case err != nil:
	case f.Choices != nil && !slices.ContainsFunc(f.Choices, func(c profile.Choice) bool { return c.Code == f.Code(data) }):
		return hart.InvalidSelection
	case f.Kind == profile.Date && v.IsAbsent():
		return invalidDate
	case f.Kind == profile.Float && v.IsAbsent(), isNumber && n > most: // HART has no code of its own for NaN
		return hart.ValueTooLarge
	case isNumber && n < least, f.IsNegativeDuration(v):
		return hart.ValueTooSmall
	}
	return hart.Success
}

// judgeBetween returns the response code for a number with limits.
func judgeBetween(n, least, most float64, tooLow, tooHigh hart.ResponseCode) hart.ResponseCode {
	switch {
	case n < least:
		return tooLow
	case n > most:
		return tooHigh
	}
	return hart.Success
}

// draft is a block as a write would leave it.
type draft struct {
	device    *Device
	block     *profile.Block
	old, next []byte
}

func (w draft) changes(p *profile.Parameter) bool {
	end := p.At + p.Size
	return p.Block == w.block && end <= len(w.old) && !bytes.Equal(w.old[p.At:end], w.next[p.At:end])
}

// value is what a parameter of any block would be after the write.
func (w draft) value(p *profile.Parameter) profile.Value {
	if p.Block != w.block {
		return w.device.Get(p.Name)
	}
	v, _ := p.Decode(w.next, nil) // a value that the block lacks is absent
	return v
}

func (w draft) number(p *profile.Parameter) float64 {
	n, _ := w.value(p).Number()
	return n
}

// judgeTogether returns the response code for values that are possible one by one. It may be a warning.
func (w draft) judgeTogether() hart.ResponseCode {
	if w.hasImpossibleDay() {
		return invalidDate
	}
	for _, r := range w.device.profile.Simulation.Ranges {
		// The command may have fewer codes than HART has, so each fault has a most exact code and plainer ones.
		for _, code := range w.faultsOf(r) {
			if slices.Contains(r.Responses, code) {
				return code
			}
		}
	}
	return hart.Success
}

// hasImpossibleDay finds a clock by its fields "day" and "month". It allows 29 February, since the base of a clock's year may be unknown.
func (w draft) hasImpossibleDay() bool {
	const leapYear = 2000
	for _, day := range w.block.Parameters {
		group, isDay := strings.CutSuffix(day.Name, ".day")
		month := w.device.profile.Parameter(group + ".month")
		if !isDay || month == nil || !w.changes(day) && !w.changes(month) {
			continue
		}
		wanted := int(w.number(day))
		return time.Date(leapYear, time.Month(w.number(month)), wanted, 0, 0, 0, 0, time.UTC).Day() != wanted
	}
	return false
}

// faultsOf lists the response codes that fit a range, the most exact first.
func (w draft) faultsOf(r profile.Range) (codes []hart.ResponseCode) {
	if r.Lower.Block != w.block || r.While != nil && w.value(r.While.Parameter) != r.While.Is {
		return nil
	}
	if at := r.Lower.UnitAt; at >= 0 && at < len(w.old) && w.old[at] != w.next[at] {
		codes = append(codes, invalidRangeUnit)
	}
	if !w.changes(r.Lower) && !w.changes(r.Upper) {
		return codes
	}
	lower, upper := w.number(r.Lower), w.number(r.Upper)
	least, most, leastSpan := w.device.limits(r.Limits)
	ofUpper := judgeBetween(upper, least, most, upperTooLow, upperTooHigh)
	ofLower := judgeBetween(lower, least, most, lowerTooLow, lowerTooHigh)
	if ofUpper != hart.Success && ofLower != hart.Success {
		codes = append(codes, bothOutOfLimits)
	}
	if ofUpper != hart.Success {
		codes = append(codes, ofUpper, judgeBetween(upper, least, most, hart.ValueTooSmall, hart.ValueTooLarge))
	}
	if ofLower != hart.Success {
		codes = append(codes, ofLower, judgeBetween(lower, least, most, hart.ValueTooSmall, hart.ValueTooLarge))
	}
	if lower == upper {
		codes = append(codes, invalidSpan, hart.InvalidSelection)
	}
	if math.Abs(upper-lower) < leastSpan {
		codes = append(codes, spanTooSmall, invalidSpan)
	}
	return codes
}

// limits reads a group such as pv_transducer. Where the device has no such group, any number is within the limits.
func (d *Device) limits(group string) (least, most, leastSpan float64) {
	if d.Get(group + ".upper_limit").IsAbsent() {
		return math.Inf(-1), math.Inf(1), 0
	}
	return d.number(group + ".lower_limit"), d.number(group + ".upper_limit"), d.number(group + ".minimum_span")
}
