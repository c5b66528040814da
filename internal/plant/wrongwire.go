package plant

import (
	"fmt"
	"slices"
	"strings"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/loop"
)

// This file tells from the foreign devices when a loop's port leads to another loop's wire, and lets an admin accept that.

// wrongWireFault is nil unless a loop's port answers with devices that are not its own, and seems to have changed places with another.
func (p *Plant) wrongWireFault(l *loopEntry) *pb.LoopFault {
	hasWaited := func(f *foreignDevice) bool { return !p.isPolledElsewhere(f) && p.now().Sub(f.since) > wrongWireGrace }
	if !slices.ContainsFunc(l.sortedForeign(), hasWaited) || p.answeringOwn(l) != nil {
		return nil
	}
	var others []string
	for _, name := range p.crossedWith(l) {
		if other := p.loops[name]; other != nil {
			others = append(others, fmt.Sprintf("%s (port %s)", name, other.status.Port))
		}
	}
	if others == nil {
		return nil
	}
	finding := "the devices of %[2]s answer on the port %[1]s, and none of this loop's own does. They cannot be changed, and keep their old loop's name"
	if len(p.loopsHeardOn(l)) == 0 {
		finding = "only unknown devices answer on the port %[1]s, while this loop's own answer on %[2]s. The unknown ones are left out"
	}
	const cure = ". Correct the ports or the cables; a USB modem keeps its name under /dev/serial/by-id. " +
		"If the devices now belong to this loop, an admin can accept them with \"hartgate accept %[3]s\""
	return &pb.LoopFault{Code: wrongWire, Text: fmt.Sprintf(finding+cure, l.status.Port, strings.Join(others, " and "), l.status.Name)}
}

// mayBeOnWrongWire reports whether a loop's port leads to another loop's wire, or a scan that is under way may yet show that.
func (p *Plant) mayBeOnWrongWire(l *loopEntry) bool {
	name := l.status.Name
	if p.answeringOwn(l) != nil {
		return false
	}
	if len(p.crossedWith(l)) > 0 {
		return true
	}
	for otherName, other := range p.loops {
		if other == l || p.answeringOwn(other) != nil {
			continue
		}
		if l.isScanning() && p.hasDevices(otherName) || other.isScanning() && p.hasDevices(name) {
			return true
		}
	}
	return false
}

func (l *loopEntry) isScanning() bool {
	return l.status.State == loop.Connecting || l.status.State != loop.Down && l.status.ToScan > 0
}

func (p *Plant) hasDevices(loopName string) bool {
	return slices.ContainsFunc(p.members[loopName], func(e *deviceEntry) bool { return !e.live.GetRetired() })
}

// crossedWith names the loops whose devices answer on this loop's port or, if there are none, those on whose ports its own devices answer.
func (p *Plant) crossedWith(l *loopEntry) []string {
	names := p.loopsHeardOn(l)
	if len(names) > 0 {
		return names
	}
	for _, e := range p.members[l.status.Name] {
		if e.live.GetAnswersOn() != "" {
			names = append(names, e.live.GetAnswersOn())
		}
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// loopsHeardOn names the other loops whose devices answer on a loop's port, and nowhere else.
func (p *Plant) loopsHeardOn(l *loopEntry) (names []string) {
	for _, f := range l.foreign {
		e := p.knownAs(f)
		if e != nil && e.live.GetAnswersOn() == l.status.Name {
			names = append(names, e.live.GetLoop())
		}
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// LoopsOnPort names the loops whose devices can be heard on a loop's port: that loop, and on a wrong wire others too.
func (p *Plant) LoopsOnPort(name string) []string {
	p.mu.RLock()
	defer p.mu.RUnlock()
	l := p.loops[name]
	if l == nil || len(l.foreign) == 0 {
		return []string{name}
	}
	return append(p.crossedWith(l), name)
}

// ForeignDevice is a device that answers on a loop with the fault wrong_wire.
type ForeignDevice struct {
	ID   string
	Loop string // that it belongs to; empty for a device that is not known
}

// ForeignDevices lists the devices that an admin can accept on a loop. It has none unless the loop has the fault wrong_wire.
func (p *Plant) ForeignDevices(name string) (foreign []ForeignDevice) {
	p.mu.RLock()
	defer p.mu.RUnlock()
	l := p.loops[name]
	if l == nil || p.wrongWireFault(l) == nil {
		return nil
	}
	for _, f := range l.sortedForeign() {
		if p.isPolledElsewhere(f) {
			continue
		}
		listed := ForeignDevice{ID: f.report.ID.String()}
		if e := p.knownAs(f); e != nil {
			listed.Loop = e.live.GetLoop()
		}
		foreign = append(foreign, listed)
	}
	return foreign
}

// Accept has foreign devices join a loop. It passes over one that has fallen silent since it was listed.
func (p *Plant) Accept(name string, foreign []ForeignDevice) {
	p.mu.Lock()
	defer p.mu.Unlock()
	l := p.loops[name]
	if l == nil {
		return
	}
	for _, listed := range foreign {
		f := l.foreign[listed.ID]
		if f != nil && !p.isPolledElsewhere(f) {
			p.join(l, f)
		}
	}
	p.reviewFaults(l, p.now())
}
