package loop

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/hartgate/hartgate/internal/devices"
	"github.com/hartgate/hartgate/internal/hart"
	"github.com/hartgate/hartgate/internal/loop/calls"
	"github.com/hartgate/hartgate/internal/loop/discovery"
)

const (
	publishEvery = 200 * time.Millisecond
	// averagingTime is the time constant of the wire use.
	averagingTime = 15 * time.Second
	// sightingLasts is how long another master is reported after its last sign.
	sightingLasts = time.Minute
)

// gauge makes a loop's status from its other parts, which it only reads.
type gauge struct {
	config   *Config
	observer Observer
	line     *line
	roster   *roster
	search   *discovery.Search
	calls    *calls.Queue

	publishedAt  time.Time
	busyThen     time.Duration // the line's time in transactions at the last publication
	onlineAt     time.Time     // when a device was last online
	wireUse      float64
	isOverloaded bool
}

// restart is for a new connection, whose status is due at once.
func (g *gauge) restart() {
	g.publishedAt = time.Now().Add(-publishEvery)
	g.busyThen = g.line.traffic.busy
}

func (g *gauge) isDue() bool { return time.Since(g.publishedAt) >= publishEvery }

func (g *gauge) publish() {
	now := time.Now()
	g.averageWireUse(now)
	if g.roster.onlineCount() > 0 {
		g.onlineAt = now
	}
	demand := g.demand(now)
	g.isOverloaded = demand > 1 || g.isOverloaded && demand > 0.95
	traffic := &g.line.traffic
	g.observer.LoopChanged(Status{
		Name: g.config.Name, Port: g.config.Endpoint.String(), Master: g.config.Link.Master, Time: now,
		State: g.state(), Faults: g.faults(now, demand), LastError: traffic.lastError, Behaviour: g.line.behaviour(),
		Counters: traffic.counters, Probes: traffic.probes, LateReplies: traffic.lateReplies, Reconnects: max(traffic.connections, 1) - 1,
		CycleTime: g.cycleTime(), WireUse: g.wireUse, Demand: demand,
		OtherMaster: now.Sub(g.line.heard.otherMaster) < sightingLasts,
		Queued:      g.calls.Len(), ToScan: g.search.ToScan(), Settled: g.isSettled(now), Scan: g.scan(),
	})
}

func (g *gauge) averageWireUse(now time.Time) {
	elapsed := float64(now.Sub(g.publishedAt))
	if elapsed > 0 {
		busy := float64(g.line.traffic.busy - g.busyThen)
		weight := 1 - math.Exp(-elapsed/float64(averagingTime))
		g.wireUse += (min(busy/elapsed, 1) - g.wireUse) * weight
	}
	g.busyThen = g.line.traffic.busy
	g.publishedAt = now
}

func (g *gauge) state() State {
	switch {
	case g.line.err() != nil:
		return Down
	case g.line.traffic.connections == 0:
		return Connecting
	case !g.search.HasScanned():
		return Scanning
	}
	return Polling
}

func (g *gauge) isSettled(now time.Time) bool {
	if !g.search.HasScanned() || g.search.ToScan() > 0 {
		return false
	}
	return !slices.ContainsFunc(g.roster.all(), func(d *device) bool { return d.isUnsettled(now) })
}

func (g *gauge) cycleTime() time.Duration {
	var sum, count time.Duration
	for _, d := range g.roster.all() {
		if d.plan.Cycle() > 0 {
			sum += d.plan.Cycle()
			count++
		}
	}
	return sum / max(count, 1)
}

// demand is the share of the wire's time that the intervals ask for.
func (g *gauge) demand(now time.Time) float64 {
	const frameBytes = 9 + 11 // a long request and its reply, without payload
	total := 0.0
	for _, d := range g.roster.all() {
		if !d.life.IsOnline() {
			continue
		}
		total += d.plan.Demand(now, d.instrument.Poll, func(poll devices.Poll) time.Duration {
			return g.config.wireTime(frameBytes + poll.Size + g.config.preambles(d))
		})
	}
	return total * g.line.traffic.costFactor()
}

func (g *gauge) faults(now time.Time, demand float64) (faults []Fault) {
	if err := g.line.err(); err != nil {
		return []Fault{{Code: PortUnavailable, Text: err.Error()}}
	}
	add := func(code FaultCode, format string, args ...any) {
		faults = append(faults, Fault{Code: code, Text: fmt.Sprintf(format, args...)})
	}
	if now.Sub(g.line.heard.rivalBefore) < sightingLasts {
		master := g.config.Link.Master
		add(DuplicateMaster, "another %s master is on this loop; make one of the two the %s", master, master.Other())
	}
	switch {
	case g.line.heard.isJammed:
		add(WireBusy, jammedText)
	case g.search.IsCurrent() && g.roster.onlineCount() == 0:
		add(NoDevices, "%s", noDevicesText(g.line, g.onlineAt))
	}
	if g.isOverloaded {
		add(Overloaded, "the intervals ask for %.0f %% of what the wire carries, so all are stretched alike; lengthen some", 100*demand)
	}
	for address := range hart.MaxPollAddress + 1 {
		faults = append(faults, g.faultsAt(address)...)
	}
	return faults
}

func (g *gauge) faultsAt(address hart.PollAddress) (faults []Fault) {
	add := func(code FaultCode, text string) {
		faults = append(faults, Fault{Code: code, Address: new(address), Text: text})
	}
	if why := g.search.WhyUnreadable(address); why != "" {
		add(UnidentifiedDevice, why)
	}
	const advice = "give each an address of its own"
	occupants := g.roster.settledAt(address)
	switch {
	case len(occupants) > 1:
		var ids []string
		for _, d := range occupants {
			ids = append(ids, d.id.String())
		}
		add(DuplicateAddress, fmt.Sprintf("devices %s share poll address %d; %s", strings.Join(ids, " and "), address, advice))
	case g.search.IsGarbled(address):
		add(DuplicateAddress, fmt.Sprintf("every reply at poll address %d is garbled, as when two devices share it; %s", address, advice))
	}
	return faults
}
