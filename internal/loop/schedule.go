package loop

import (
	"cmp"
	"context"
	"math"
	"slices"
	"time"

	"github.com/hartgate/hartgate/internal/devices"
	"github.com/hartgate/hartgate/internal/hart"
)

const (
	// fastest is the shortest interval. It binds only on links faster than a wire.
	fastest = 250 * time.Millisecond
	// burstCover is how long a burst message stands in for polling.
	burstCover = 3 * time.Second
	// staleWhileBusy is how long a device may answer "busy" before its values count as bad.
	staleWhileBusy = 7 * time.Second
	// timedWeight is how much more of the wire variables with an interval get
	// than those read as fast as possible, when both want all of it.
	timedWeight = 4
)

// variable is one line of a device's schedule.
type variable struct {
	name         string
	interval     Interval
	spare        bool
	wasServed    bool
	due          time.Time
	coveredUntil time.Time // by a burst message
	restsUntil   time.Time // while the device does not provide it
}

func (v *variable) period() time.Duration { return max(time.Duration(v.interval), fastest) }

func (v *variable) isDue(now time.Time, lead time.Duration) bool {
	return !now.Add(lead).Before(v.due) && !now.Before(v.coveredUntil) && !now.Before(v.restsUntil)
}

// lateness counts in intervals, so that an overloaded loop slows every variable by the same factor.
func (v *variable) lateness(now time.Time) float64 {
	return float64(now.Sub(v.due)) / float64(v.period())
}

// urgency orders the variables of a request that cannot hold them all. Spare ones
// take the slots left over, until one that has been read before has missed a turn.
func (v *variable) urgency(now time.Time) float64 {
	switch {
	case !v.spare:
		return v.lateness(now)
	case v.lateness(now) > 1 && v.wasServed || v.lateness(now) > 10:
		return math.Inf(1)
	}
	return math.Inf(-1)
}

// served keeps the variable's phase, unless it is so late that it would be read twice in a row.
func (v *variable) served(at time.Time) {
	earliest := at.Add(v.period() / 2)
	v.wasServed = true
	switch v.due = v.due.Add(v.period()); {
	case v.interval == Fast || v.due.After(at.Add(2*v.period())):
		v.due = at.Add(v.period())
	case v.due.Before(earliest):
		v.due = earliest
	}
}

func (l *Loop) reschedule(d *device, now time.Time) {
	var variables []*variable
	for _, p := range d.instrument.Points() {
		interval, spare := l.config.interval(d, p)
		if interval == Off {
			continue
		}
		v := d.variable(p.Name)
		if v == nil || v.interval != interval || v.spare != spare {
			v = &variable{name: p.Name, interval: interval, spare: spare, due: now}
		}
		v.restsUntil = p.RestsUntil
		variables = append(variables, v)
	}
	d.variables = variables
}

func (d *device) variable(name string) *variable {
	if i := slices.IndexFunc(d.variables, func(v *variable) bool { return v.name == name }); i >= 0 {
		return d.variables[i]
	}
	return nil
}

// hasLiveVariable reports whether polling shows that the device is there.
func (d *device) hasLiveVariable() bool {
	return slices.ContainsFunc(d.variables, func(v *variable) bool { return v.restsUntil.IsZero() })
}

func (d *device) hasDueVariable(now time.Time) bool {
	return slices.ContainsFunc(d.variables, func(v *variable) bool { return v.isDue(now, 0) })
}

// pollJob picks the device whose variable is latest.
func (l *Loop) pollJob(now time.Time) job {
	var timed, fast struct {
		device   *device
		variable *variable
	}
	for _, d := range l.devices {
		if !d.canPoll(now) {
			continue
		}
		// One whose values are bad already takes its turn, so that others that are silent turn bad first.
		if d.doubted && (!d.spoiled || !d.hasDueVariable(now)) {
			return d.rationed(pollWork, func(ctx context.Context) { l.checkAlive(ctx, d) })
		}
		for _, v := range d.variables {
			best := &timed
			if v.interval == Fast || v.spare {
				best = &fast
			}
			if v.isDue(now, 0) && (best.device == nil || v.lateness(now) > best.variable.lateness(now)) {
				best.device, best.variable = d, v
			}
		}
	}
	polling := func(d *device, first *variable) job {
		if d == nil {
			return nil
		}
		return d.rationed(pollWork, func(ctx context.Context) { l.poll(ctx, d, first) })
	}
	return l.pollTurns.pick([]bid{{polling(timed.device, timed.variable), timedWeight}, {polling(fast.device, fast.variable), 1}})
}

// idleTime is how long the loop can listen without being late for a poll.
func (l *Loop) idleTime(now time.Time) time.Duration {
	idle := idleSlice
	for _, d := range l.devices {
		for _, v := range d.variables {
			if v.due.After(now) {
				idle = min(idle, v.due.Sub(now))
			}
		}
	}
	return idle
}

// wanted lists the variables that are due, and those that would otherwise need a
// request of their own before the device's next one. The one
// that the request is for comes first, and then the latest.
func (d *device) wanted(now time.Time, first *variable) []string {
	if len(d.variables) == 0 {
		return nil
	}
	lead := slices.MinFunc(d.variables, func(a, b *variable) int { return cmp.Compare(a.period(), b.period()) }).period() / 2
	due := slices.DeleteFunc(slices.Clone(d.variables), func(v *variable) bool { return !v.isDue(now, lead) })
	slices.SortStableFunc(due, func(a, b *variable) int { return cmp.Compare(b.urgency(now), a.urgency(now)) })
	if i := slices.Index(due, first); i > 0 {
		due = slices.Insert(slices.Delete(due, i, i+1), 0, first)
	}
	names := make([]string, len(due))
	for i, v := range due {
		names[i] = v.name
	}
	return names
}

func (l *Loop) poll(ctx context.Context, d *device, first *variable) {
	began := time.Now()
	if d.doubted {
		l.checkAlive(ctx, d)
		return
	}
	if chore, ok := d.instrument.Chore(began); ok && !d.instrument.Ready() {
		l.doChore(ctx, d, chore)
		d.pollWait = d.choreWait
		return
	}
	poll := d.heldPoll
	if poll == nil {
		d.instrument.Reopen(began)
		poll = new(d.instrument.Poll(d.wanted(began, first)))
	}
	d.heldPoll = nil
	if len(poll.Names) == 0 {
		l.reschedule(d, began)
		return
	}
	reply, ok := l.askPoll(ctx, d, poll)
	if !ok {
		return
	}
	d.lastPoll, d.lostPoll = &poll.Request, false
	read := l.absorb(d, poll.Request, reply)
	d.delay.note(pollWork, reply.Code)
	if reply.Code.IsPending() {
		l.holdPoll(d, poll)
		return
	}
	d.pollWait = wait{}
	if chore, ok := d.instrument.Chore(began); ok && d.instrument.HoldsValues() {
		read = append(read, l.doChore(ctx, d, chore)...)
	}
	d.markServed(poll.Names, read, began)
}

// markServed leaves due what has not been read and can be asked for in another way.
func (d *device) markServed(asked []string, read []devices.Variable, began time.Time) {
	now := time.Now()
	for _, name := range asked {
		v := d.variable(name)
		wasRead := slices.ContainsFunc(read, func(r devices.Variable) bool { return r.Name == name })
		if v == nil || !wasRead && d.instrument.CanAsk(name) {
			continue
		}
		v.served(began)
		// The poll has brought the status that the bursts lack, so they will do again.
		if !v.coveredUntil.IsZero() && now.Sub(d.burstAt) < burstCover {
			v.coveredUntil = now.Add(burstCover)
		}
	}
}

func (l *Loop) askPoll(ctx context.Context, d *device, poll *devices.Poll) (hart.Reply, bool) {
	if !poll.Optional {
		return l.askVital(ctx, d, poll.Request)
	}
	reply, err := l.askOptional(ctx, d, poll.Request, ownWork)
	return reply, err == nil
}

// holdPoll lets the other devices go on while this one is not ready.
func (l *Loop) holdPoll(d *device, poll *devices.Poll) {
	now := time.Now()
	d.heldPoll = poll
	if d.pollWait.extend(now) < staleWhileBusy {
		return
	}
	d.setError("the device answers, but has been too busy to give its values")
	d.pollWait.since = now
	l.spoil(d, d.instrument.TooBusy(now))
}

func (l *Loop) absorbBurst(f hart.Frame, now time.Time) {
	d := l.sender(f.Address)
	if d == nil {
		return // a probe will find it, and tell its identity
	}
	if d.presence != Online {
		d.recheck = d.recheck || now.Sub(d.probedAt) > offlineProbeEvery
		return
	}
	d.counters.Bursts++
	l.meter.counters.Bursts++
	d.burstAt, d.lastSeen = now, now
	d.passOnStaleFlag()
	// A variable with an interval is recorded at that interval, however often it is sent.
	read := slices.DeleteFunc(d.instrument.AbsorbBurst(f.Reply(), now), func(r devices.Variable) bool {
		v := d.variable(r.Name)
		if v == nil {
			return true
		}
		v.coveredUntil = now.Add(burstCover)
		if v.interval != Fast && now.Before(v.due) {
			return true
		}
		v.served(now)
		return false
	})
	l.report(d, read)
}

// sender finds the device that a frame comes from. Some HART-IP servers publish with
// the first byte of the address zeroed, which is accepted where it fits only one device.
func (l *Loop) sender(from hart.Address) *device {
	var loose []*device
	for _, d := range l.devices {
		if hart.LongAddress(d.id) == from {
			return d
		}
		zeroed := d.id
		zeroed[0] = 0
		if hart.LongAddress(zeroed) == from && !l.config.Endpoint.Medium.IsWire() {
			loose = append(loose, d)
		}
	}
	if len(loose) == 1 {
		return loose[0]
	}
	return nil
}

// demand is the share of the wire's time that the intervals ask for.
func (l *Loop) demand(now time.Time) float64 {
	const frameBytes = 9 + 11 // a long request and its reply, without payload
	total := 0.0
	for _, d := range l.devices {
		timed := slices.DeleteFunc(slices.Clone(d.variables), func(v *variable) bool {
			return d.presence != Online || v.interval == Fast || v.spare || now.Before(v.coveredUntil) || !v.restsUntil.IsZero()
		})
		slices.SortFunc(timed, func(a, b *variable) int { return cmp.Compare(a.interval, b.interval) })
		// Each variable pays for what it adds to the requests of the faster ones.
		var names []string
		var paid time.Duration
		for _, v := range timed {
			poll := d.instrument.Poll(append(names, v.name))
			if len(poll.Names) <= len(names) {
				poll, paid = d.instrument.Poll([]string{v.name}), 0
			}
			cost := l.wireTime(frameBytes + poll.Size + l.preambles(d))
			total += float64(cost-paid) / float64(v.period())
			names, paid = poll.Names, cost
		}
	}
	return total * l.meter.costFactor()
}
