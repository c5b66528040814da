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
	// heardLasts is how long another master is reported after its last sign.
	heardLasts = time.Minute
)

// statusReporter makes a loop's status from the loop's other parts, which it only reads.
type statusReporter struct {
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
func (r *statusReporter) restart() {
	r.publishedAt = time.Now().Add(-publishEvery)
	r.busyThen = r.line.traffic.busy
}

func (r *statusReporter) isDue() bool { return time.Since(r.publishedAt) >= publishEvery }

func (r *statusReporter) publish() {
	now := time.Now()
	r.averageWireUse(now)
	if r.roster.onlineCount() > 0 {
		r.onlineAt = now
	}
	demand := r.demand(now)
	r.isOverloaded = demand > 1 || r.isOverloaded && demand > 0.95
	traffic := &r.line.traffic
	r.observer.LoopChanged(Status{
		Name: r.config.Name, Port: r.config.Endpoint.String(), Master: r.config.Link.Master, Time: now,
		State: r.state(), Faults: r.faults(now, demand), LastError: traffic.lastError, Behaviour: r.line.behaviour(),
		Counters: traffic.counters, Probes: traffic.probes, LateReplies: traffic.lateReplies, Reconnects: max(traffic.connections, 1) - 1,
		CycleTime: r.cycleTime(), WireUse: r.wireUse, Demand: demand,
		OtherMaster: now.Sub(r.line.heard.otherMaster) < heardLasts,
		Queued:      r.calls.Len(), ToScan: r.search.ToScan(), Settled: r.isSettled(now), Scan: r.scan(),
	})
}

func (r *statusReporter) averageWireUse(now time.Time) {
	elapsed := float64(now.Sub(r.publishedAt))
	if elapsed > 0 {
		busy := float64(r.line.traffic.busy - r.busyThen)
		weight := 1 - math.Exp(-elapsed/float64(averagingTime))
		r.wireUse += (min(busy/elapsed, 1) - r.wireUse) * weight
	}
	r.busyThen = r.line.traffic.busy
	r.publishedAt = now
}

func (r *statusReporter) state() State {
	switch {
	case r.line.err() != nil:
		return Down
	case r.line.traffic.connections == 0:
		return Connecting
	case !r.search.HasScanned():
		return Scanning
	}
	return Polling
}

func (r *statusReporter) isSettled(now time.Time) bool {
	if !r.search.HasScanned() || r.search.ToScan() > 0 {
		return false
	}
	return !slices.ContainsFunc(r.roster.all(), func(d *device) bool { return d.isUnsettled(now) })
}

func (r *statusReporter) cycleTime() time.Duration {
	var sum, count time.Duration
	for _, d := range r.roster.all() {
		if d.plan.Cycle() > 0 {
			sum += d.plan.Cycle()
			count++
		}
	}
	return sum / max(count, 1)
}

// demand is the share of the wire's time that the intervals ask for.
func (r *statusReporter) demand(now time.Time) float64 {
	const frameBytes = 9 + 11 // a long request and its reply, without payload
	total := 0.0
	for _, d := range r.roster.all() {
		if !d.liveness.IsOnline() {
			continue
		}
		total += d.plan.Demand(now, d.instrument.Poll, func(poll devices.Poll) time.Duration {
			return r.config.wireTime(frameBytes + poll.Size + r.config.preambles(d))
		})
	}
	return total * r.line.traffic.costFactor()
}

func (r *statusReporter) faults(now time.Time, demand float64) (faults []Fault) {
	if err := r.line.err(); err != nil {
		return []Fault{{Code: PortUnavailable, Text: err.Error()}}
	}
	add := func(code FaultCode, format string, args ...any) {
		faults = append(faults, Fault{Code: code, Text: fmt.Sprintf(format, args...)})
	}
	if now.Sub(r.line.heard.rivalBefore) < heardLasts {
		master := r.config.Link.Master
		add(DuplicateMaster, "another %s master is on this loop; make one of the two the %s", master, master.Other())
	}
	switch {
	case r.line.heard.isJammed:
		add(WireBusy, jammedText)
	case r.search.IsCurrent() && r.roster.onlineCount() == 0:
		add(NoDevices, "%s", noDevicesText(r.line, r.onlineAt))
	}
	if r.isOverloaded {
		add(Overloaded, "the intervals ask for %.0f %% of what the wire carries, so all are stretched alike; lengthen some", 100*demand)
	}
	for address := range hart.MaxPollAddress + 1 {
		faults = append(faults, r.faultsAt(address)...)
	}
	return faults
}

func (r *statusReporter) faultsAt(address hart.PollAddress) (faults []Fault) {
	add := func(code FaultCode, text string) {
		faults = append(faults, Fault{Code: code, Address: new(address), Text: text})
	}
	if why := r.search.WhyUnreadable(address); why != "" {
		add(UnidentifiedDevice, why)
	}
	const advice = "give each an address of its own"
	occupants := r.roster.settledAt(address)
	switch {
	case len(occupants) > 1:
		var ids []string
		for _, d := range occupants {
			ids = append(ids, d.id.String())
		}
		add(DuplicateAddress, fmt.Sprintf("devices %s share poll address %d; %s", strings.Join(ids, " and "), address, advice))
	case r.search.IsGarbled(address):
		add(DuplicateAddress, fmt.Sprintf("every reply at poll address %d is garbled, as when two devices share it; %s", address, advice))
	}
	return faults
}
