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
// USB modems exchange their names. So a device that answers on a port whose loop it does not belong to is a visitor at
// first. It joins the loop once one of the loop's own devices has answered between two of its replies, which shows that
// they share the wire, or once an admin has accepted it. Until then a known visitor goes on under the name of its old loop, and an unknown one is left out.

// visitor is a device that is online on a loop's port, and does not belong to that loop.
type visitor struct {
	report     loop.DeviceReport // the latest
	isReported bool              // the plant has taken that report in
	since      time.Time
	checkedAt  time.Time // when a loop was last asked to check on a device for its sake
}

// These space the extra requests that a visitor causes: on its own port, where a few settle the matter, and on another loop, where a duplicate keeps them up.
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
	e := p.devices[id]
	switch {
	case e != nil && e.live.GetLoop() == r.Loop:
		p.noteOwn(l, e, r)
	case r.Presence == loop.Online:
		p.noteVisitor(l, r)
	default:
		delete(l.visitors, id)
		if e != nil && e.live.GetAnswersOn() == r.Loop {
			p.takeReport(e, r, e.live.GetLoop())
		}
	}
}

// noteOwn takes a loop's report of a device that belongs to it.
func (p *Plant) noteOwn(l *loopEntry, e *deviceEntry, r loop.DeviceReport) {
	id := r.ID.String()
	delete(l.visitors, id)
	switch {
	case r.Presence == loop.Online:
		delete(l.displaced, id)
		if r.LastSeen.After(l.ownHeardAt) {
			l.ownHeardAt = r.LastSeen
		}
		p.takeReport(e, r, r.Loop)
		p.tendVisitors(l)
	case r.Presence == loop.Replaced && l.hasVisitorAt(r):
		l.displaced[id] = r
	case e.live.GetAnswersOn() == "":
		p.takeReport(e, r, r.Loop)
	}
}

// noteVisitor takes a loop's report of a device that is online, and does not belong to it. Only a fresh reply lets a visitor join.
func (p *Plant) noteVisitor(l *loopEntry, r loop.DeviceReport) {
	id := r.ID.String()
	v := l.visitors[id]
	if v == nil {
		v = &visitor{since: r.Time}
		l.visitors[id] = v
	}
	before := v.report
	if len(r.Read) == 0 {
		r.Read = before.Read // a device with a long interval must not lose its first values
	}
	v.report = r
	v.isReported = false
	hasReplied := r.LastSeen.After(before.LastSeen)
	sharesWire := !before.LastSeen.IsZero() && l.ownHeardAt.After(before.LastSeen)
	isFree := p.knownAs(v) == nil && !p.mayBeOnWrongWire(l)
	if hasReplied && (sharesWire || isFree) && !p.isContested(v) {
		p.join(l, v)
		return
	}
	p.tendVisitor(l, v)
}

func (l *loopEntry) hasVisitorAt(r loop.DeviceReport) bool {
	return slices.ContainsFunc(l.sortedVisitors(), func(v *visitor) bool { return isAtSameAddress(v.report, r) })
}

func isAtSameAddress(a, b loop.DeviceReport) bool {
	return a.Address != nil && b.Address != nil && *a.Address == *b.Address
}

func (l *loopEntry) sortedVisitors() (visitors []*visitor) {
	if len(l.visitors) == 0 {
		return nil
	}
	for _, id := range slices.Sorted(maps.Keys(l.visitors)) {
		visitors = append(visitors, l.visitors[id])
	}
	return visitors
}

// knownAs returns nil for a visitor that no loop has a claim to: a new device, or a retired one.
func (p *Plant) knownAs(v *visitor) *deviceEntry {
	e := p.devices[v.report.ID.String()]
	if e == nil || e.live.GetRetired() {
		return nil
	}
	return e
}

// isContested reports whether another loop polls a device with the visitor's ID, and has not missed it yet.
func (p *Plant) isContested(v *visitor) bool {
	e := p.knownAs(v)
	return e != nil && portOf(e.live) != v.report.Loop && e.stored.GetOnline()
}

func (p *Plant) tendVisitors(l *loopEntry) {
	for _, v := range l.sortedVisitors() {
		p.tendVisitor(l, v)
	}
}

// tendVisitor asks for the reply that would let a visitor join. If none would, a known visitor goes on under its old loop's name.
func (p *Plant) tendVisitor(l *loopEntry, v *visitor) {
	known := p.knownAs(v)
	own := p.answeringOwn(l)
	switch {
	case p.isContested(v):
		v.report.Read = nil // two devices that share an ID never mix
		p.check(v, p.loops[portOf(known.live)], v.report.ID, checkElsewhereEvery)
	case known == nil && p.mayBeOnWrongWire(l):
	case known == nil, l.ownHeardAt.After(v.report.LastSeen):
		p.check(v, l, v.report.ID, checkHereEvery)
	case own != nil:
		p.check(v, l, own.description.Identity.ID, checkHereEvery)
	case !v.isReported:
		p.takeReport(known, v.takeReport(p.now()), known.live.GetLoop())
	}
}

// check has a loop, which may be nil, find out at once whether a device still answers.
func (p *Plant) check(v *visitor, l *loopEntry, id hart.DeviceID, spacing time.Duration) {
	now := p.now()
	if l == nil || now.Sub(v.checkedAt) < spacing {
		return
	}
	l.master.Check(id)
	v.checkedAt = now
}

// takeReport returns the latest report, dated now. Its values and its exchange are given out only once.
func (v *visitor) takeReport(now time.Time) loop.DeviceReport {
	r := v.report
	r.Time = now
	v.report.Read, v.report.Request, v.report.Reply = nil, nil, nil
	v.isReported = true
	return r
}

// join makes a visitor one of the loop's own devices, and retires the silent one whose address it has.
func (p *Plant) join(l *loopEntry, v *visitor) {
	r := v.takeReport(p.now())
	id := r.ID.String()
	delete(l.visitors, id)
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
