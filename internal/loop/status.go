package loop

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/hartgate/hartgate/internal/hart"
	"github.com/hartgate/hartgate/internal/link"
)

const (
	publishEvery = 200 * time.Millisecond
	// averagingTime is the time constant of the wire use.
	averagingTime = 15 * time.Second
	// sightingLasts is how long another master, or a jam, is reported after its last sign.
	sightingLasts = time.Minute
)

// meter measures the loop's traffic.
type meter struct {
	counters            Counters
	probes, lateReplies uint64
	connections         uint64
	lastError           Problem
	silences            int // attempts on online devices since anything was last heard

	heardAt, otherAt, rivalAt, jammedAt time.Time
	lateAt, garbledAt, burstAt          time.Time
	onlineAt                            time.Time // when a device was last online
	rivalBefore                         time.Time // one frame alone may be noise

	busy        time.Duration // in transactions since the last publication
	publishedAt time.Time
	wireUse     float64
	// ideal and actual are decaying sums of the time that transactions should take, and took.
	ideal, actual float64
	overloaded    bool
}

func (m *meter) connected(now time.Time) {
	m.connections++
	m.heardAt, m.silences, m.busy, m.publishedAt = time.Time{}, 0, 0, now.Add(-publishEvery)
}

func (m *meter) overhear(source link.Source, now time.Time) {
	switch source {
	case link.OwnReply:
		m.heardAt, m.silences = now, 0
	case link.Burst:
		m.heardAt, m.burstAt, m.silences = now, now, 0
	case link.OwnRequest:
		m.jammedAt = time.Time{}
	case link.LateReply:
		m.lateReplies++
		m.lateAt = now
	case link.OtherMaster:
		m.otherAt = now
	case link.RivalMaster:
		m.rivalBefore, m.rivalAt = m.rivalAt, now
	}
}

func (m *meter) noteCost(ideal, actual time.Duration) {
	const keep = 0.98
	m.ideal, m.actual = m.ideal*keep+ideal.Seconds(), m.actual*keep+actual.Seconds()
}

// costFactor is how much longer transactions take than their bytes alone would,
// through slow devices, another master and bursts.
func (m *meter) costFactor() float64 {
	if m.ideal == 0 {
		return 1
	}
	return m.actual / m.ideal
}

func (l *Loop) publish() {
	now := time.Now()
	m := &l.meter
	if elapsed := now.Sub(m.publishedAt); elapsed > 0 {
		m.wireUse += (min(float64(m.busy)/float64(elapsed), 1) - m.wireUse) * (1 - math.Exp(-float64(elapsed)/float64(averagingTime)))
	}
	m.busy, m.publishedAt = 0, now
	if l.onlineCount() > 0 {
		m.onlineAt = now
	}
	var behaviour link.Behaviour
	if l.link != nil && l.broken == nil {
		behaviour = l.link.Behaviour()
	}
	demand := l.demand(now)
	m.overloaded = demand > 1 || m.overloaded && demand > 0.95
	l.observer.LoopChanged(Status{
		Name: l.config.Name, Port: l.config.Endpoint.String(), Master: l.config.Link.Master, Time: now,
		State: l.state(), Faults: l.faults(now, demand), LastError: m.lastError, Behaviour: behaviour,
		Counters: m.counters, Probes: m.probes, LateReplies: m.lateReplies, Reconnects: max(m.connections, 1) - 1,
		CycleTime: l.cycleTime(), WireUse: m.wireUse, Demand: demand,
		OtherMaster: now.Sub(m.otherAt) < sightingLasts, Queued: len(l.calls.waiting()), ToScan: len(l.discovery.scan),
		Settled: l.discovery.scanned && len(l.discovery.scan) == 0 && !slices.ContainsFunc(l.devices, func(d *device) bool { return d.isUnsettled(now) }),
	})
}

func (l *Loop) state() State {
	switch {
	case l.broken != nil:
		return Down
	case l.link == nil:
		return Connecting
	case !l.discovery.scanned:
		return Scanning
	}
	return Polling
}

func (l *Loop) cycleTime() time.Duration {
	var sum, count time.Duration
	for _, d := range l.devices {
		if d.cycle > 0 {
			sum, count = sum+d.cycle, count+1
		}
	}
	return sum / max(count, 1)
}

func (l *Loop) faults(now time.Time, demand float64) []Fault {
	if l.broken != nil {
		return []Fault{{Code: PortUnavailable, Text: l.broken.Error()}}
	}
	var faults []Fault
	add := func(code FaultCode, format string, args ...any) {
		faults = append(faults, Fault{Code: code, Text: fmt.Sprintf(format, args...)})
	}
	if master := l.config.Link.Master; now.Sub(l.meter.rivalBefore) < sightingLasts {
		add(DuplicateMaster, "another %s master is on this loop; make one of the two the %s", master, master.Other())
	}
	switch {
	case !l.meter.jammedAt.IsZero():
		add(WireBusy, jammedText)
	case l.discovery.searched && l.onlineCount() == 0:
		add(NoDevices, "%s", l.noDevicesText(now))
	}
	if l.meter.overloaded {
		add(Overloaded, "the intervals ask for %.0f %% of what the wire carries, so all are stretched alike; lengthen some", 100*demand)
	}
	return append(faults, l.addressFaults()...)
}

func (l *Loop) addressFaults() []Fault {
	var faults []Fault
	for address := range hart.MaxPollAddress + 1 {
		var ids []string
		for _, d := range l.sharers(address) {
			ids = append(ids, d.id.String())
		}
		if text := l.discovery.slots[address].unidentified; text != "" {
			faults = append(faults, Fault{Code: UnidentifiedDevice, Address: new(address), Text: text})
		}
		var text string
		switch {
		case ids != nil:
			text = fmt.Sprintf("devices %s share poll address %d", strings.Join(ids, " and "), address)
		case l.discovery.slots[address].garbled >= garbledRounds:
			text = fmt.Sprintf("every reply at poll address %d is garbled, as when two devices share it", address)
		default:
			continue
		}
		faults = append(faults, Fault{Code: DuplicateAddress, Address: new(address), Text: text + "; give each an address of its own"})
	}
	return faults
}

func (d *device) isUnsettled(now time.Time) bool {
	if d.presence != Online {
		return d.recheck
	}
	_, hasChore := d.instrument.Chore(now)
	unread := d.readAt.IsZero() && d.hasDueVariable(now)
	return d.hasRation(now) && (hasChore || unread || d.needsListing())
}
