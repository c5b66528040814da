package loop

import (
	"context"
	"time"
)

const (
	// fruitlessShare bounds the wire's time for a device that gives no value.
	fruitlessShare = 0.035
	// fruitlessCredit lets it use three seconds of that in advance, to be identified and labelled.
	fruitlessCredit = 85 * time.Second
)

// ration is the budget of a device while it gives no value.
type ration struct {
	budget
	last string // pollWork or choreWork
}

func (d *device) hasRation(now time.Time) bool {
	return d.ration.allows(now.Add(fruitlessCredit)) || !d.instrument.IsFruitless()
}

// hasRationForChores leaves every other turn to a poll, which is what notices that values are back.
func (d *device) hasRationForChores(now time.Time) bool {
	pollIsNext := d.ration.last == choreWork && d.hasDueVariable(now) && d.instrument.IsFruitless()
	return !pollIsNext && d.hasRation(now)
}

// rationed has a device that gives no value pay for a job's time.
func (d *device) rationed(work string, j job) job {
	if !d.instrument.IsFruitless() {
		return j
	}
	return d.ration.charge(fruitlessShare, func(ctx context.Context) {
		d.ration.last = work
		j(ctx)
	})
}
