package plant

import (
	"cmp"
	"maps"
	"slices"
	"time"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/hart"
	"github.com/hartgate/hartgate/internal/loop"
)

// This file decides which loop a device belongs to.
//
// Rights, Modbus slots and filters go by a loop's name, but a port can come to lead to another loop's wire, as when two
// USB modems exchange their names. So a device that answers on a port whose loop it does not belong to is foreign at
// first. It joins the loop once one of the loop's own devices has answered between two of its replies, which shows that
// they share the wire, or once an admin has accepted it. Until then a known foreign device goes on under the name of its old loop, and an unknown one is left out.

// foreignDevice is a device that is online on a loop's port, and does not belong to that loop.
type foreignDevice struct {
	report     loop.DeviceReport // the latest
	isReported bool              // the plant has taken that report in
	since      time.Time
	checkedAt  time.Time // when a loop was last asked to check on a device for its sake
}

// These space the extra requests that a foreign device causes: on its own port, where a few settle the matter, and on another loop, where a duplicate keeps them up.
const (
	checkHereEvery      = 2 * time.Second
	checkElsewhereEvery = 30 * time.Second
)

// portOf names the loop on whose port a device is polled.
func portOf(d *pb.Device) string { return cmp.Or(d.GetAnswersOn(), d.GetLoop()) }

// DeviceChanged implements loop.Observer.
func (p *Plant) DeviceChanged(r loop.DeviceReport) {
	p.mu.Lock()
	defer p.mu.Unlock()
	id := r.ID.String()
	l := p.loops[r.Loop]
	if r.Description != nil && !slices.Contains(l.profiles, r.Description.Profile) {
		l.profiles = append(l.profiles, r.Description.Profile)
	}
	e := p.devices[id]
	switch {
	case e != nil && e.live.GetLoop() == r.Loop:
		p.noteOwn(l, e, r)
	case r.Presence == loop.Online:
		p.noteForeign(l, r)
	default:
		delete(l.foreign, id)
		if e != nil && e.live.GetAnswersOn() == r.Loop {
			p.takeReport(e, r, e.live.GetLoop())
		}
	}
}

// noteOwn takes a loop's report of a device that belongs to it.
func (p *Plant) noteOwn(l *loopEntry, e *deviceEntry, r loop.DeviceReport) {
	id := r.ID.String()
	delete(l.foreign, id)
	switch {
	case r.Presence == loop.Online:
		delete(l.displaced, id)
		if r.LastSeen.After(l.ownHeardAt) {
			l.ownHeardAt = r.LastSeen
		}
		p.takeReport(e, r, r.Loop)
		p.reviewAllForeign(l)
	case r.Presence == loop.Replaced && l.hasForeignAt(r):
		l.displaced[id] = r
	case e.live.GetAnswersOn() == "":
		p.takeReport(e, r, r.Loop)
	}
}

// noteForeign takes a loop's report of a device that is online, and does not belong to it. Only a fresh reply lets a foreign device join.
func (p *Plant) noteForeign(l *loopEntry, r loop.DeviceReport) {
	id := r.ID.String()
	f := l.foreign[id]
	if f == nil {
		f = &foreignDevice{since: r.Time}
		l.foreign[id] = f
	}
	before := f.report
	if len(r.Read) == 0 {
		r.Read = before.Read // a device with a long interval must not lose its first values
	}
	f.report = r
	f.isReported = false
	hasReplied := r.LastSeen.After(before.LastSeen)
	sharesWire := !before.LastSeen.IsZero() && l.ownHeardAt.After(before.LastSeen)
	isFree := p.knownAs(f) == nil && !p.mayBeOnWrongWire(l)
	if hasReplied && (sharesWire || isFree) && !p.isPolledElsewhere(f) {
		p.join(l, f)
		return
	}
	p.reviewForeign(l, f)
}

func (l *loopEntry) hasForeignAt(r loop.DeviceReport) bool {
	return slices.ContainsFunc(l.sortedForeign(), func(f *foreignDevice) bool { return isAtSameAddress(f.report, r) })
}

func isAtSameAddress(a, b loop.DeviceReport) bool {
	return a.Address != nil && b.Address != nil && *a.Address == *b.Address
}

func (l *loopEntry) sortedForeign() (foreign []*foreignDevice) {
	if len(l.foreign) == 0 {
		return nil
	}
	for _, id := range slices.Sorted(maps.Keys(l.foreign)) {
		foreign = append(foreign, l.foreign[id])
	}
	return foreign
}

// knownAs returns nil for a foreign device that no loop has a claim to: a new device, or a retired one.
func (p *Plant) knownAs(f *foreignDevice) *deviceEntry {
	e := p.devices[f.report.ID.String()]
	if e == nil || e.live.GetRetired() {
		return nil
	}
	return e
}

// isPolledElsewhere reports whether another loop polls a device with the foreign device's ID, and has not missed it yet.
func (p *Plant) isPolledElsewhere(f *foreignDevice) bool {
	e := p.knownAs(f)
	return e != nil && portOf(e.live) != f.report.Loop && e.stored.GetOnline()
}

func (p *Plant) reviewAllForeign(l *loopEntry) {
	for _, f := range l.sortedForeign() {
		p.reviewForeign(l, f)
	}
}

// reviewForeign asks for the reply that would let a foreign device join. If none would, a known foreign device goes on under its old loop's name.
func (p *Plant) reviewForeign(l *loopEntry, f *foreignDevice) {
	known := p.knownAs(f)
	own := p.answeringOwn(l)
	switch {
	case p.isPolledElsewhere(f):
		f.report.Read = nil // two devices that share an ID never mix
		p.check(f, p.loops[portOf(known.live)], f.report.ID, checkElsewhereEvery)
	case known == nil && p.mayBeOnWrongWire(l):
	case known == nil, l.ownHeardAt.After(f.report.LastSeen):
		p.check(f, l, f.report.ID, checkHereEvery)
	case own != nil:
		p.check(f, l, own.description.Identity.ID, checkHereEvery)
	case !f.isReported:
		p.takeReport(known, f.takeReport(p.now()), known.live.GetLoop())
	}
}

// check has a loop, which may be nil, find out at once whether a device still answers.
func (p *Plant) check(f *foreignDevice, l *loopEntry, id hart.DeviceID, spacing time.Duration) {
	now := p.now()
	if l == nil || now.Sub(f.checkedAt) < spacing {
		return
	}
	l.master.Check(id)
	f.checkedAt = now
}

// takeReport returns the latest report, dated now. Its values and its exchange are given out only once.
func (f *foreignDevice) takeReport(now time.Time) loop.DeviceReport {
	r := f.report
	r.Time = now
	f.report.Read, f.report.Request, f.report.Reply = nil, nil, nil
	f.isReported = true
	return r
}

// join makes a foreign device one of the loop's own devices, and retires the silent one whose address it has.
func (p *Plant) join(l *loopEntry, f *foreignDevice) {
	r := f.takeReport(p.now())
	id := r.ID.String()
	delete(l.foreign, id)
	if p.devices[id] == nil {
		p.devices[id] = new(deviceEntry)
	}
	p.takeReport(p.devices[id], r, r.Loop)
	for oldID, last := range l.displaced {
		if !isAtSameAddress(last, r) {
			continue
		}
		delete(l.displaced, oldID)
		old := p.devices[oldID]
		if old.live.GetLoop() == r.Loop && !old.live.GetOnline() {
			last.Time = r.Time
			p.takeReport(old, last, r.Loop)
		}
	}
}

// answeringOwn returns one of a loop's own devices that is online on its port, or nil.
func (p *Plant) answeringOwn(l *loopEntry) *deviceEntry {
	for _, e := range p.members[l.status.Name] {
		if e.live.GetOnline() && e.live.GetAnswersOn() == "" {
			return e
		}
	}
	return nil
}
