// Package schedule decides when each variable of a device is due, and when the device may be given work. It sends nothing itself.
package schedule

import (
	"cmp"
	"time"

	"github.com/hartgate/hartgate/internal/devices"
)

// Interval is how often a variable is read: a duration, or one of the constants.
type Interval time.Duration

// The intervals that are no duration.
const (
	Inherit Interval = 0  // as the next wider scope says
	Fast    Interval = -1 // as often as the wire allows
	Off     Interval = -2
)

// spareInterval is the least time between readings of a variable that is in no slot and has no interval of its own.
const spareInterval = Interval(time.Minute)

// Rates gives the intervals of a loop or of one device.
type Rates struct {
	Interval  Interval
	Variables map[string]Interval // by name or slot
}

// IntervalOf takes the narrowest setting: the device's for the variable, the
// device's, the loop's for the variable, the loop's. A spare variable is one in no
// slot that is read only because there is room, so it holds nothing else up.
func IntervalOf(p devices.Point, narrowestFirst []Rates) (interval Interval, isSpare bool) {
	general := Inherit
	for _, rates := range narrowestFirst {
		own := cmp.Or(rates.Variables[p.Name], rates.Variables[p.Slot], rates.Variables[p.Alias])
		if own != Inherit {
			return own, false
		}
		general = cmp.Or(general, rates.Interval)
		if general == Off || general != Inherit && p.Slot != "" {
			return general, false
		}
	}
	switch {
	case p.Slot != "":
		return Fast, false
	case p.Optional:
		return Off, false
	}
	return max(general, spareInterval), true
}
