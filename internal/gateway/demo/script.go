package demo

import (
	"context"
	"slices"
	"time"

	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/devices/sim"
	"github.com/hartgate/hartgate/internal/hart"
	"github.com/hartgate/hartgate/internal/lib/pace"
)

// This file plays what happens while the demo runs.

const (
	firstKeypad, keypadEvery   = 40 * time.Second, 7 * time.Minute
	firstDropOut, dropOutEvery = 3 * time.Minute, 10 * time.Minute
	dropOutLasts               = 45 * time.Second

	// A device fails only after its settings have rested so long that its backup is whole. A replacement lasts longer.
	firstDeviceLasts, replacementLasts = 2 * time.Minute, 30 * time.Minute
	// quietTime is how long the loop must have been polled and no more before anything happens, so that no change is cut short or slowed.
	quietTime = 10 * time.Second
)

// pollingCommands are those that the gateway sends to an unchanged device by itself. The last two read a Stratos Pro's impedance and wear.
var pollingCommands = []hart.Command{
	hart.ReadIdentity, hart.ReadDynamicVariables, hart.ReadVariables, hart.ReadAssignments, hart.ReadAdditionalStatus, 189, 190,
}

// knob is a setting that someone turns back and forth at the keypad.
type knob struct {
	name      string
	positions [2]float64
}

// knobs are tried in order. The second is for when a user has taken the first over.
var knobs = []knob{{"pv_damping", [2]float64{2, 5}}, {"pv_upper_range", [2]float64{4, 4.5}}}

// turnKeypad changes the first setting that is still as the keypad has left it, so that it undoes nobody's write.
func (p *Plant) turnKeypad() error {
	for _, k := range knobs {
		left, isOwn := p.progress.Knobs[k.name]
		if !isOwn || p.tank.Get(k.name) != profile.Number(left) {
			delete(p.progress.Knobs, k.name)
			continue
		}
		next := k.positions[0]
		if left == next {
			next = k.positions[1]
		}
		p.progress.Knobs[k.name] = next
		p.tank.Changed()
		return p.tank.Set(k.name, profile.Number(next))
	}
	return nil
}

func (p *Plant) dropOut() { p.tank.Quirks.Silent = true }

func (p *Plant) comeBack() {
	p.tank.Quirks.Silent = false
	p.tank.Restart()
}

// script says when the next things happen. It is guarded by the effluent loop's lock.
type script struct {
	plant                         *Plant
	keypadAt, dropOutAt, returnAt time.Time
	// When any device, and the next to fail, was last asked anything but a poll.
	usedAt, nextToFailUsedAt time.Time
	zeroTakenAt              time.Time // when a device was last at address 0
	lastChange               map[*sim.Device]change
}

// change is a device's change counter, and since when it has stood.
type change struct {
	counter uint16
	at      time.Time
}

// Run lets things happen until the context ends, and keeps the plant for the next run.
func (p *Plant) Run(ctx context.Context) error {
	if p.effluent == nil {
		return nil
	}
	s := p.newScript(time.Now())
	kept := p.countChanges()
	for isRunning := true; isRunning; {
		isRunning = pace.Sleep(ctx, time.Second)
		var err error
		if isRunning {
			p.effluent.Do(func() { err = s.advance(time.Now()) })
		}
		if err != nil {
			return err
		}
		kept = p.keepIfChanged(kept)
	}
	return nil
}

func (p *Plant) newScript(now time.Time) *script {
	s := &script{plant: p, keypadAt: now.Add(firstKeypad), dropOutAt: now.Add(firstDropOut), lastChange: map[*sim.Device]change{}}
	p.effluent.Do(func() {
		// The second device to fail has been backed up before this run, so it need not wait.
		if p.progress.Exchanges == 1 {
			second := p.nextToFail()
			s.lastChange[second] = change{counter: second.Identity.ChangeCounter}
		}
		p.effluent.OnExchange = s.overhear
	})
	return s
}

func (s *script) overhear(e *sim.Exchange) {
	if e.Device == nil || slices.Contains(pollingCommands, e.Request.Command) {
		return
	}
	s.usedAt = e.Time
	if e.Device == s.plant.nextToFail() {
		s.nextToFailUsedAt = e.Time
	}
}

// advance lets the next thing happen, if one is due.
func (s *script) advance(now time.Time) error {
	p := s.plant
	s.observe(now)
	if p.tank.Quirks.Silent && !now.Before(s.returnAt) {
		p.comeBack()
	}
	switch {
	case s.isExchangeDue(now):
		delete(s.lastChange, p.nextToFail())
		_, err := p.exchange()
		return err
	case p.tank.Quirks.Silent, now.Sub(s.usedAt) < quietTime:
	case !now.Before(s.keypadAt):
		s.keypadAt, s.usedAt = now.Add(keypadEvery), now
		return p.turnKeypad()
	case !now.Before(s.dropOutAt):
		s.dropOutAt, s.returnAt = now.Add(dropOutEvery), now.Add(dropOutLasts)
		p.dropOut()
	}
	return nil
}

// observe notes what masters have done to the devices.
func (s *script) observe(now time.Time) {
	for _, d := range s.plant.effluent.Devices {
		last, isKnown := s.lastChange[d]
		if !isKnown || last.counter != d.Identity.ChangeCounter {
			s.lastChange[d] = change{d.Identity.ChangeCounter, now}
		}
		if d.Address == 0 {
			s.zeroTakenAt = now
		}
	}
}

// isExchangeDue waits until the last spare has been given an address, since every spare comes at address 0.
func (s *script) isExchangeDue(now time.Time) bool {
	p := s.plant
	lasts := replacementLasts
	if p.progress.Exchanges < len(p.points) {
		lasts = firstDeviceLasts
	}
	isFree := now.Sub(s.zeroTakenAt) >= quietTime && now.Sub(s.nextToFailUsedAt) >= quietTime
	return isFree && now.Sub(s.lastChange[p.nextToFail()].at) >= lasts
}
