package loop

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/hartgate/hartgate/internal/hart"
	"github.com/hartgate/hartgate/internal/link"
)

const (
	// probeShare bounds the time spent on vacant addresses and silent devices after a scan.
	probeShare = 0.06
	// idleProbeShare applies while no device is online, and there is no polling to protect.
	idleProbeShare = 0.5

	offlineProbeEvery = 5 * time.Second
	// A device that has just fallen silent is probed ahead of the budget, which is paid back afterwards.
	recentlyOffline, probeCredit = time.Minute, 30 * time.Second

	// Most devices sit at the addresses that HART 5 allows, so those are probed more often.
	lastClassicAddress hart.PollAddress = 15
	classicProbeEvery                   = 10 * time.Second
	highProbeEvery                      = 40 * time.Second
	// Only a short frame shows a second device at an address that is taken.
	takenProbeEvery, takenProbeSpacing = 5 * time.Minute, 30 * time.Second

	// busyPatience is how long a device that is not online may answer a probe with "busy".
	busyPatience = 10 * time.Second
	// unidentifiedProbeEvery is for an address where something answers that cannot be read.
	unidentifiedProbeEvery = time.Minute

	// Two devices at one address garble every reply. Noise does not, this many times running.
	garbledAttempts, garbledRounds = 4, 2
)

// discovery is the state of the search for devices.
type discovery struct {
	scan      []hart.PollAddress // to probe at full speed
	scanBegan time.Time
	scanned   bool // a scan has been completed
	searched  bool // one has been since the port was last down
	slots     [hart.MaxPollAddress + 1]slot
	budget    budget
	group     int // which kind of probe goes next
	takenAt   time.Time
	late      []hart.Frame
}

// slot is what probing has shown of one poll address.
type slot struct {
	probedAt     time.Time
	answeredAt   time.Time
	garbled      int // probes in a row with nothing but damaged replies
	busy         int
	unidentified string // why what answers there cannot be read
}

func (l *Loop) startScan() {
	// The classic addresses get a second try, so that one lost request does not hide a device for minutes.
	classic := slices.DeleteFunc(slices.Clone(l.config.Addresses), func(a hart.PollAddress) bool { return a > lastClassicAddress })
	l.discovery.scan, l.discovery.scanBegan = slices.Concat(l.config.Addresses, classic), time.Now()
}

// probeSoon puts an address at the head of the scan.
func (l *Loop) probeSoon(address hart.PollAddress) {
	s := &l.discovery
	s.slots[address].answeredAt = time.Time{}
	if len(s.scan) == 0 || s.scan[0] != address {
		s.scan = slices.Insert(s.scan, 0, address)
	}
}

func (l *Loop) scanJob() job {
	s := &l.discovery
	for len(s.scan) > 0 && s.slots[s.scan[0]].answeredAt.After(s.scanBegan) {
		s.scan = s.scan[1:]
	}
	if len(s.scan) == 0 {
		s.scanned, s.searched = true, true
		return nil
	}
	return func(ctx context.Context) {
		address := s.scan[0]
		s.scan = s.scan[1:]
		l.probeAddress(ctx, address)
	}
}

// probeJob shares the budget in turn among silent devices, vacant addresses and taken ones.
func (l *Loop) probeJob(now time.Time) job {
	s := &l.discovery
	share := probeShare
	if l.onlineCount() == 0 {
		share = idleProbeShare
		if limit := now.Add(time.Second); s.budget.next.After(limit) {
			s.budget.next = limit
		}
	}
	silent, recent := l.silentProbe(now)
	if recent && s.budget.allows(now.Add(probeCredit)) {
		return s.budget.charge(share, silent)
	}
	if !s.budget.allows(now) {
		return nil
	}
	groups := [...]job{silent, l.vacantProbe(now), l.takenProbe(now)}
	for i := range groups {
		group := (s.group + i) % len(groups)
		if probe := groups[group]; probe != nil {
			return s.budget.charge(share, func(ctx context.Context) { s.group = group + 1; probe(ctx) })
		}
	}
	return nil
}

// silentProbe asks by turns for the device and for whatever is now at its address.
func (l *Loop) silentProbe(now time.Time) (probe job, recent bool) {
	var next *device
	for _, d := range l.devices {
		reachable := d.parent == nil || d.parent.presence == Online
		if d.presence == Offline && reachable && now.Sub(d.probedAt) >= offlineProbeEvery && (next == nil || d.probedAt.Before(next.probedAt)) {
			next = d
		}
	}
	if next == nil {
		return nil, false
	}
	return func(ctx context.Context) {
		next.probes++
		if next.probedAt = time.Now(); next.address != nil && next.probes%2 == 1 {
			l.probeAddress(ctx, *next.address)
		} else {
			l.probeDevice(ctx, next, 1)
		}
	}, now.Sub(next.since) < recentlyOffline
}

func (l *Loop) vacantProbe(now time.Time) job {
	if len(l.discovery.scan) > 0 {
		return nil
	}
	return l.mostOverdue(now, func(a hart.PollAddress) time.Duration {
		switch {
		case l.discovery.slots[a].garbled > 0:
			return offlineProbeEvery
		case l.isTaken(a):
			return 0
		case l.discovery.slots[a].unidentified != "":
			return unidentifiedProbeEvery
		case a <= lastClassicAddress:
			return classicProbeEvery
		}
		return highProbeEvery
	})
}

func (l *Loop) takenProbe(now time.Time) job {
	if now.Sub(l.discovery.takenAt) < takenProbeSpacing {
		return nil
	}
	probe := l.mostOverdue(now, func(a hart.PollAddress) time.Duration {
		if l.isTaken(a) {
			return takenProbeEvery
		}
		return 0
	})
	if probe == nil {
		return nil
	}
	return func(ctx context.Context) { l.discovery.takenAt = now; probe(ctx) }
}

// mostOverdue probes the address that has waited longest for its period. Zero leaves an address out.
func (l *Loop) mostOverdue(now time.Time, period func(hart.PollAddress) time.Duration) job {
	var probe job
	most := 1.0
	for _, a := range l.config.Addresses {
		if every := period(a); every > 0 {
			if overdue := float64(now.Sub(l.discovery.slots[a].probedAt)) / float64(every); overdue >= most {
				probe, most = func(ctx context.Context) { l.probeAddress(ctx, a) }, overdue
			}
		}
	}
	return probe
}

func (l *Loop) isTaken(address hart.PollAddress) bool {
	return slices.ContainsFunc(l.devices, func(d *device) bool { return d.presence == Online && d.isAt(address) })
}

// probeAddress sends command 0 in a short frame. Silence is tried again only where a device should be.
func (l *Loop) probeAddress(ctx context.Context, address hart.PollAddress) {
	f := hart.Frame{Kind: hart.STX, Address: hart.ShortAddress(address), Master: l.config.Link.Master}
	slot := &l.discovery.slots[address]
	silencesLeft := 1
	if l.isTaken(address) {
		silencesLeft += l.config.Retries
	}
	for garbled := 0; silencesLeft > 0; {
		reply, err := l.transact(ctx, f, l.preambles(nil))
		if err != nil && !isMiss(err) {
			return
		}
		l.meter.probes++
		slot.probedAt = time.Now()
		switch {
		case err == nil:
			l.addressAnswered(address, reply)
			return
		// A HART-IP server reports a communication error for an address that is not its own.
		case errors.Is(err, link.ErrNoReply) || !l.config.Endpoint.Medium.IsWire():
			silencesLeft--
		default:
			if garbled++; garbled == garbledAttempts {
				if slot.garbled++; slot.garbled < garbledRounds {
					l.discovery.scan = append(l.discovery.scan, address)
				}
				slot.answeredAt = time.Time{}
				return
			}
		}
	}
	slot.garbled, slot.unidentified = 0, ""
	l.questionAll(address, nil)
}

func (l *Loop) addressAnswered(address hart.PollAddress, reply hart.Reply) {
	const busyTries = 5
	slot := &l.discovery.slots[address]
	slot.garbled = 0
	identity, err := hart.DecodeIdentity(reply.Data)
	if err != nil {
		slot.busy++
		switch {
		case reply.Code.IsPending() && slot.busy < busyTries:
			l.discovery.scan = append(l.discovery.scan, address)
		case reply.Code.IsPending():
			l.meter.lastError = Problem{Text: unidentifiedText(address, reply), Time: time.Now()}
		case l.config.Endpoint.Medium.IsWire():
			slot.unidentified = unidentifiedText(address, reply)
		}
		return
	}
	slot.busy, slot.answeredAt, slot.unidentified = 0, time.Now(), ""
	d := l.device(identity.ID)
	if d == nil {
		d = &device{id: identity.ID}
		l.devices = append(l.devices, d)
	}
	l.retireFormerSelf(d)
	l.sighted(d, address)
	l.welcome(d, identity, reply)
	l.questionAll(address, d)
}

// probeDevice asks a device that is not online for its identity, first by its long address.
func (l *Loop) probeDevice(ctx context.Context, d *device, silences int) {
	if d.parent == nil && d.pollWait.since.IsZero() {
		d.identifiesShort = false
	}
	for try := 0; try < garbledAttempts && silences > 0; try++ {
		reply, err := l.attempt(ctx, d, hart.Request{Command: hart.ReadIdentity})
		if err != nil && !isMiss(err) {
			return
		}
		l.meter.probes++
		d.probedAt = time.Now()
		if identity, err := hart.DecodeIdentity(reply.Data); err == nil && identity.ID == d.id {
			l.welcome(d, identity, reply)
			if d.address != nil {
				l.probeSoon(*d.address)
			}
			return
		}
		if err == nil && reply.Code.IsPending() && d.pollWait.extend(time.Now()) < busyPatience {
			d.recheck = true
			return
		}
		if !errors.Is(err, link.ErrGarbled) {
			silences--
		}
	}
	d.recheck, d.pollWait = false, wait{}
	if d.presence == Expected {
		d.setError(l.explainMiss(d, hart.ReadIdentity, link.ErrNoReply))
		l.goOffline(d)
	}
}

// noteLate keeps a late reply to a probe. It comes from a slow device, or from a second one at the address.
func (s *discovery) noteLate(f hart.Frame) {
	if !f.Address.IsLong() && hart.Command(f.Command) == hart.ReadIdentity && len(s.late) < len(s.slots) {
		s.late = append(s.late, f)
	}
}
