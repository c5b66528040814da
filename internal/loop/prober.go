package loop

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/hartgate/hartgate/internal/hart"
	"github.com/hartgate/hartgate/internal/loop/discovery"
	"github.com/hartgate/hartgate/internal/loop/link"
)

const (
	// garbledAttempts is how many damaged replies end a probe. Two devices at one address garble every reply; noise does not.
	garbledAttempts = 4
	// listBusyLimit is how long an I/O system may answer with "busy" when it is asked for its list.
	listBusyLimit = 10 * time.Second
)

// prober sends the requests that discovery asks for, and puts the devices that answer on the roster. It is a discovery.Prober.
type prober struct {
	config    *Config
	line      *line
	requester *requester
	roster    *roster
	search    *discovery.Search
}

func (p *prober) HasOnline() bool { return p.roster.onlineCount() > 0 }

func (p *prober) IsTaken(address hart.PollAddress) bool {
	return slices.ContainsFunc(p.roster.all(), func(d *device) bool { return d.liveness.IsOnline() && d.location.IsAt(address) })
}

func (p *prober) OfflineDevices() (absent []discovery.OfflineDevice) {
	for _, d := range p.roster.all() {
		isReachable := d.parent == nil || d.parent.liveness.IsOnline()
		if d.liveness.Presence() != Offline || !isReachable {
			continue
		}
		ask := func(ctx context.Context) { p.probeDevice(ctx, d, 1) }
		absent = append(absent, discovery.OfflineDevice{Absence: &d.absence, Since: d.liveness.Since(), Address: d.location.Address(), Ask: ask})
	}
	return absent
}

// ProbeAddress sends command 0 in a short frame. Silence is tried again only where a device should be.
func (p *prober) ProbeAddress(ctx context.Context, address hart.PollAddress) {
	silencesLeft := 1
	if p.IsTaken(address) {
		silencesLeft += p.config.Retries
	}
	garblesLeft := garbledAttempts
	most := p.config.preambles(nil)
	preambles := p.guessPreambles(address)
	for silencesLeft > 0 && garblesLeft > 0 {
		reply, err := p.line.probe(ctx, address, preambles)
		if isFault(err) {
			return
		}
		p.search.NoteProbed(address, time.Now())
		switch {
		case err == nil:
			p.addressAnswered(address, reply)
			return
		case preambles < most:
			preambles = most
		case p.isSilence(err):
			silencesLeft--
		default:
			garblesLeft--
		}
	}
	if garblesLeft == 0 {
		p.search.NoteGarbled(address)
		return
	}
	p.search.NoteVacant(address)
	p.questionOthers(address, nil)
}

// guessPreambles is how many preambles to try first at an address. Usually that is the maximum. While a scan is
// finding devices in a row, it is as many as the two devices before this address need.
func (p *prober) guessPreambles(address hart.PollAddress) int {
	const row = 2
	most := p.config.preambles(nil)
	if !p.config.isWire() || !p.search.IsFindingDevices(time.Now()) || address < row {
		return most
	}
	guess := 0
	for before := address - row; before < address; before++ {
		neighbours := p.roster.settledAt(before)
		if len(neighbours) == 0 {
			return most
		}
		guess = max(guess, p.config.preambles(neighbours[0]))
	}
	return guess
}

// isSilence reports whether a failed probe is no sign of a device. A HART-IP
// server reports a communication error for an address that is not its own.
func (p *prober) isSilence(miss error) bool {
	return errors.Is(miss, link.ErrNoReply) || !p.config.isWire()
}

func (p *prober) addressAnswered(address hart.PollAddress, reply hart.Reply) {
	identity, err := hart.DecodeIdentity(reply.Data)
	if err != nil {
		p.noteUnidentified(address, reply)
		return
	}
	p.search.NoteIdentified(address, time.Now())
	d := p.roster.find(identity.ID)
	if d == nil {
		d = p.roster.add(identity.ID)
	}
	p.search.NoteFound(&address, discovery.Found{ID: d.id, IsNew: !d.liveness.IsOnline()})
	p.retireFormerID(d)
	d.parent = nil
	action := d.location.AnsweredAt(address, d.liveness.IsOnline())
	p.act(action, d)
	p.roster.bringOnline(d, identity, reply)
	p.questionOthers(address, d)
}

func (p *prober) noteUnidentified(address hart.PollAddress, reply hart.Reply) {
	text := unidentifiedText(address, reply)
	switch {
	case reply.Code.IsPending():
		asksAgain := p.search.NoteBusy(address)
		if !asksAgain {
			p.line.noteProblem(Problem{Text: text, Time: time.Now()})
		}
	case p.config.isWire():
		p.search.NoteUnreadable(address, text)
	default:
		p.search.NoteUnreadable(address, "") // a server may refuse for an address where nothing is
	}
}

// retireFormerID ends the record that a device had under another ID. One long address can give two
// IDs, when the device is switched to another HART revision.
func (p *prober) retireFormerID(d *device) {
	for _, other := range p.roster.all() {
		if other != d && other.liveness.IsOnline() && hart.LongAddress(other.id) == hart.LongAddress(d.id) {
			other.setError("it has changed its ID to " + d.id.String())
			p.roster.goOffline(other)
			p.roster.replace(other)
		}
	}
}

// questionOthers puts in doubt the address of every device that should have answered a probe there and has not.
func (p *prober) questionOthers(address hart.PollAddress, answered *device) {
	for _, d := range p.roster.all() {
		if d != answered && d.liveness.IsOnline() {
			action := d.location.Missed(address, answered == nil, time.Now())
			p.act(action, d)
		}
	}
}

// act does what a change in a device's location calls for.
func (p *prober) act(action discovery.Action, d *device) {
	switch action {
	case discovery.Report:
		p.roster.report(d, nil)
	case discovery.CheckAlive:
		d.liveness.Doubt()
	case discovery.CheckAddress:
		p.search.ProbeSoon(*d.location.Address())
	case discovery.Scan:
		p.search.StartScan(time.Now())
	case discovery.Nothing:
	}
}

// settleAddresses takes late replies to probes, moves each inquiry on, and forgets the devices that have been replaced.
func (p *prober) settleAddresses() {
	lateReplies := p.search.TakeLate()
	for _, late := range lateReplies {
		p.addressAnswered(late.Address.Poll(), late.Reply())
	}
	for _, d := range p.roster.all() {
		action := d.location.Advance(d.instrument, d.liveness.LastSeen(), p.search.ToScan() > 0)
		p.act(action, d)
		if p.hasSuccessor(d) {
			p.roster.replace(d)
		}
	}
	p.roster.dropReplaced()
}

// hasSuccessor reports whether another device has taken the address of one that is offline.
func (p *prober) hasSuccessor(d *device) bool {
	address := d.location.Address()
	if d.liveness.Presence() != Offline || address == nil {
		return false
	}
	return p.search.HasAnswered(*address, d.liveness.LastSeen()) && len(p.roster.settledAt(*address)) > 0
}

// markSharedAddresses tells each device whether another is at its address.
func (p *prober) markSharedAddresses() {
	for _, d := range p.roster.all() {
		address := d.location.Address()
		if address != nil && d.liveness.IsOnline() && d.location.IsSettledAt(*address) {
			d.location.SetShared(len(p.roster.settledAt(*address)) > 1)
		}
	}
}

// probeDevice asks a device that is not online for its identity, first by its long address.
func (p *prober) probeDevice(ctx context.Context, d *device, silencesLeft int) {
	if d.parent == nil && !d.absence.IsBusy() {
		d.identifiesShort = false
	}
	for try := 0; try < garbledAttempts && silencesLeft > 0; try++ {
		reply, err := p.requester.attempt(ctx, d, hart.Request{Command: hart.ReadIdentity})
		if isFault(err) {
			return
		}
		p.line.traffic.probes++
		isOver := p.takeProbeReply(d, reply)
		if isOver {
			return
		}
		if !errors.Is(err, link.ErrGarbled) {
			silencesLeft--
		}
	}
	d.absence.ClearUrgent()
	if d.liveness.Presence() == Expected {
		d.setError(explainMiss(p.line, d, hart.ReadIdentity, link.ErrNoReply))
		p.roster.goOffline(d)
	}
}

// takeProbeReply reports whether the device has come online, or is to be asked again in a moment. The reply is empty after a miss.
func (p *prober) takeProbeReply(d *device, reply hart.Reply) (isOver bool) {
	now := time.Now()
	d.absence.NoteProbed(now)
	identity, err := hart.DecodeIdentity(reply.Data)
	switch {
	case err == nil && identity.ID == d.id:
		p.search.NoteFound(d.location.Address(), discovery.Found{ID: d.id, IsNew: true})
		p.roster.bringOnline(d, identity, reply)
		if address := d.location.Address(); address != nil {
			p.search.ProbeSoon(*address)
		}
		return true
	case reply.Code.IsPending():
		return d.absence.NoteBusy(now)
	}
	return false
}

// findOccupant asks who is at the address that a device is about to be given, or may just have been given.
func (p *prober) findOccupant(ctx context.Context, d *device, address hart.PollAddress) (occupant Occupant, err error) {
	const tries = 3
	for range tries {
		reply, err := p.line.probe(ctx, address, p.config.preambles(nil))
		if isFault(err) {
			return occupant, fmt.Errorf("%w: %w", ErrNotReached, err)
		}
		occupant.Taken = occupant.Taken || err == nil || !p.isSilence(err)
		identity, unreadable := hart.DecodeIdentity(reply.Data)
		if unreadable != nil {
			continue
		}
		occupant.ID = &identity.ID
		if identity.ID == d.id {
			d.location.Settle(&address)
			p.roster.report(d, nil)
		}
		break
	}
	return occupant, nil
}

// listSubDevices takes one step through an I/O system's list.
func (p *prober) listSubDevices(ctx context.Context, d *device) {
	request := d.listing.Request()
	reply, err := p.requester.askOptional(ctx, d, request, ownWork)
	if err == nil {
		p.roster.absorb(d, request, reply)
	}
	now := time.Now()
	if reply.Code.IsPending() {
		waits := d.pacing.FollowUpBusy(now, listBusyLimit)
		if waits {
			return
		}
	}
	d.pacing.FollowUpAtOnce()
	switch {
	case err == nil:
		p.takeListed(d, d.listing.Answered(reply, now))
	case isMiss(err):
		p.takeListed(d, d.listing.Unanswered(now))
	}
}

func (p *prober) takeListed(parent *device, step discovery.Listed) {
	if step.Device != nil {
		p.addSubDevice(parent, *step.Device)
	}
	if !step.IsOver {
		return
	}
	parent.instrument.NoteListing(step.Problem)
	p.roster.report(parent, nil)
	for _, sub := range p.roster.all() {
		// A remembered sub-device that is not in the list is asked for once too, so that it goes offline.
		if sub.parent == parent && sub.liveness.Presence() == Expected {
			sub.absence.SetUrgent()
		}
	}
}

func (p *prober) addSubDevice(parent *device, entry hart.SubDevice) {
	d := p.roster.find(entry.ID)
	switch {
	case d == nil:
		d = p.roster.add(entry.ID)
	case d.parent == nil && d.liveness.IsOnline():
		return // it is reached directly, or is the I/O system itself
	}
	d.parent = parent
	d.route = entry.Route
	d.location.Settle(nil)
	if d.liveness.IsOnline() {
		p.search.NoteFound(nil, discovery.Found{ID: d.id})
	} else {
		d.absence.SetUrgent()
	}
}
