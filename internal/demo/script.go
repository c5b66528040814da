package demo

import (
	"context"
	"slices"
	"time"

	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/hart"
	"github.com/hartgate/hartgate/internal/pace"
	"github.com/hartgate/hartgate/internal/sim"
)

// This file plays what happens while the demo runs.

const (
	firstKeypad, keypadEvery   = 40 * time.Second, 7 * time.Minute
	firstDropOut, dropOutEvery = 3 * time.Minute, 10 * time.Minute
	dropOutLasts               = 45 * time.Second

	// A device fails only after its settings have rested so long that its backup is whole. A replacement lasts longer.
	firstDeviceLasts, replacementLasts = 2 * time.Minute, 30 * time.Minute
	// leftAlone is how long a device must only have been polled before anything befalls it, so that no change is cut short.
	leftAlone = 10 * time.Second
)

// pollingCommands are those that the gateway sends to an unchanged device by itself.
var pollingCommands = []hart.Command{hart.ReadIdentity, hart.ReadDynamicVariables, hart.ReadVariables, hart.ReadAssignments, hart.ReadAdditionalStatus}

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
	zeroTakenAt                   time.Time // when a device was last at address 0
	activity                      map[*sim.Device]*activity
}

// activity is what masters have lately done with a device.
type activity struct {
	counter   uint16
	changedAt time.Time
	usedAt    time.Time // for anything but polling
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
	s := &script{plant: p, keypadAt: now.Add(firstKeypad), dropOutAt: now.Add(firstDropOut), activity: map[*sim.Device]*activity{}}
	p.effluent.Do(func() {
		for _, d := range p.effluent.Devices {
			s.activity[d] = &activity{counter: d.Identity.ChangeCounter, changedAt: now}
		}
		if p.progress.Exchanges == 1 {
			s.activity[p.nextToFail()].changedAt = time.Time{} // it has been backed up before this run
		}
		p.effluent.OnExchange = s.overhear
	})
	return s
}

func (s *script) overhear(e *sim.Exchange) {
	a := s.activity[e.Device]
	if a == nil {
		return
	}
	if !slices.Contains(pollingCommands, e.Request.Command) {
		a.usedAt = e.Time
	}
	if a.counter != e.Device.Identity.ChangeCounter {
		a.counter = e.Device.Identity.ChangeCounter
		a.changedAt = e.Time
	}
}

func (s *script) isLeftAlone(d *sim.Device, now time.Time) bool {
	return now.Sub(s.activity[d].usedAt) >= leftAlone
}

// advance lets happen what is due.
func (s *script) advance(now time.Time) error {
	p := s.plant
	switch {
	case p.tank.Quirks.Silent:
		if !now.Before(s.returnAt) {
			p.comeBack()
		}
	case !s.isLeftAlone(p.tank, now):
	case !now.Before(s.keypadAt):
		s.keypadAt = now.Add(keypadEvery)
		s.activity[p.tank].usedAt = now
		return p.turnKeypad()
	case !now.Before(s.dropOutAt):
		s.dropOutAt, s.returnAt = now.Add(dropOutEvery), now.Add(dropOutLasts)
		p.dropOut()
	}
	return s.exchangeIfDue(now)
}

// exchangeIfDue waits until the last spare has been given an address, since every spare comes at address 0.
func (s *script) exchangeIfDue(now time.Time) error {
	p := s.plant
	if slices.ContainsFunc(p.effluent.Devices, func(d *sim.Device) bool { return d.Address == 0 }) {
		s.zeroTakenAt = now
	}
	lasts := replacementLasts
	if p.progress.Exchanges < len(p.points) {
		lasts = firstDeviceLasts
	}
	old := p.nextToFail()
	if now.Sub(s.zeroTakenAt) < leftAlone || now.Sub(s.activity[old].changedAt) < lasts || !s.isLeftAlone(old, now) {
		return nil
	}
	spare, err := p.exchange()
	delete(s.activity, old)
	s.activity[spare] = &activity{counter: spare.Identity.ChangeCounter, changedAt: now}
	return err
}
