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
	// listPatience is how long an I/O system may answer with "busy" when it is asked for its list.
	listPatience = 10 * time.Second
)

// finder sends the requests that discovery asks for, and puts the devices that answer on the roster. It is a discovery.Prober.
type finder struct {
	config  *Config
	line    *line
	courier *courier
	roster  *roster
	search  *discovery.Search
}

func (f *finder) HasOnline() bool { return f.roster.onlineCount() > 0 }

func (f *finder) IsTaken(address hart.PollAddress) bool {
	return slices.ContainsFunc(f.roster.all(), func(d *device) bool { return d.life.IsOnline() && d.place.IsAt(address) })
}

func (f *finder) Absentees() (absent []discovery.Absentee) {
	for _, d := range f.roster.all() {
		isReachable := d.parent == nil || d.parent.life.IsOnline()
		if d.life.Presence() != Offline || !isReachable {
			continue
		}
		ask := func(ctx context.Context) { f.probeDevice(ctx, d, 1) }
		absent = append(absent, discovery.Absentee{Absence: &d.absence, Since: d.life.Since(), Address: d.place.Address(), Ask: ask})
	}
	return absent
}

// ProbeAddress sends command 0 in a short frame. Silence is tried again only where a device should be.
func (f *finder) ProbeAddress(ctx context.Context, address hart.PollAddress) {
	silencesLeft := 1
	if f.IsTaken(address) {
		silencesLeft += f.config.Retries
	}
	garblesLeft := garbledAttempts
	most := f.config.preambles(nil)
	preambles := f.guessPreambles(address)
	for silencesLeft > 0 && garblesLeft > 0 {
		reply, err := f.line.probe(ctx, address, preambles)
		if isFault(err) {
			return
		}
		f.search.NoteProbed(address, time.Now())
		switch {
		case err == nil:
			f.addressAnswered(address, reply)
			return
		case preambles < most:
			preambles = most
		case f.isSilence(err):
			silencesLeft--
		default:
			garblesLeft--
		}
	}
	if garblesLeft == 0 {
		f.search.NoteGarbled(address)
		return
	}
	f.search.NoteVacant(address)
	f.questionOthers(address, nil)
}

// guessPreambles is how many to try first at an address. That is the most, unless a scan is
// finding devices in a row: then the next is likely to be there, and to need no more than the two before it.
func (f *finder) guessPreambles(address hart.PollAddress) int {
	const row = 2
	most := f.config.preambles(nil)
	if !f.config.isWire() || !f.search.IsOnStreak(time.Now()) || address < row {
		return most
	}
	guess := 0
	for before := address - row; before < address; before++ {
		neighbours := f.roster.settledAt(before)
		if len(neighbours) == 0 {
			return most
		}
		guess = max(guess, f.config.preambles(neighbours[0]))
	}
	return guess
}

// isSilence reports whether a failed probe is no sign of a device. A HART-IP
// server reports a communication error for an address that is not its own.
func (f *finder) isSilence(miss error) bool {
	return errors.Is(miss, link.ErrNoReply) || !f.config.isWire()
}

func (f *finder) addressAnswered(address hart.PollAddress, reply hart.Reply) {
	identity, err := hart.DecodeIdentity(reply.Data)
	if err != nil {
		f.noteUnidentified(address, reply)
		return
	}
	f.search.NoteIdentified(address, time.Now())
	d := f.roster.find(identity.ID)
	if d == nil {
		d = f.roster.add(identity.ID)
	}
	f.search.NoteFound(&address, discovery.Find{ID: d.id, IsNew: !d.life.IsOnline()})
	f.retireFormerSelf(d)
	d.parent = nil
	need := d.place.Sighted(address, d.life.IsOnline())
	f.meet(need, d)
	f.roster.welcome(d, identity, reply)
	f.questionOthers(address, d)
}

func (f *finder) noteUnidentified(address hart.PollAddress, reply hart.Reply) {
	text := unidentifiedText(address, reply)
	switch {
	case reply.Code.IsPending():
		asksAgain := f.search.NoteBusy(address)
		if !asksAgain {
			f.line.noteProblem(Problem{Text: text, Time: time.Now()})
		}
	case f.config.isWire():
		f.search.NoteUnreadable(address, text)
	default:
		f.search.NoteUnreadable(address, "") // a server may refuse for an address where nothing is
	}
}

// retireFormerSelf ends the record that a device had under another ID. The same
// long address can give two IDs, when the device is switched to another HART revision.
func (f *finder) retireFormerSelf(d *device) {
	for _, other := range f.roster.all() {
		if other != d && other.life.IsOnline() && hart.LongAddress(other.id) == hart.LongAddress(d.id) {
			other.setError("it has changed its ID to " + d.id.String())
			f.roster.goOffline(other)
			f.roster.replace(other)
		}
	}
}

// questionOthers doubts the address of every device that should have answered a probe there and has not.
func (f *finder) questionOthers(address hart.PollAddress, answered *device) {
	for _, d := range f.roster.all() {
		if d != answered && d.life.IsOnline() {
			need := d.place.Missed(address, answered == nil, time.Now())
			f.meet(need, d)
		}
	}
}

// meet does what news of a device's whereabouts calls for.
func (f *finder) meet(need discovery.Need, d *device) {
	switch need {
	case discovery.Report:
		f.roster.report(d, nil)
	case discovery.CheckAlive:
		d.life.Doubt()
	case discovery.CheckAddress:
		f.search.ProbeSoon(*d.place.Address())
	case discovery.Scan:
		f.search.StartScan(time.Now())
	case discovery.Nothing:
	}
}

// settleAddresses takes late replies to probes, moves each inquiry on, and forgets the devices that have been replaced.
func (f *finder) settleAddresses() {
	lateReplies := f.search.TakeLate()
	for _, late := range lateReplies {
		f.addressAnswered(late.Address.Poll(), late.Reply())
	}
	for _, d := range f.roster.all() {
		need := d.place.Advance(d.instrument, d.life.LastSeen(), f.search.ToScan() > 0)
		f.meet(need, d)
		if f.hasSuccessor(d) {
			f.roster.replace(d)
		}
	}
	f.roster.dropReplaced()
}

// hasSuccessor reports whether another device has taken the address of one that is offline.
func (f *finder) hasSuccessor(d *device) bool {
	address := d.place.Address()
	if d.life.Presence() != Offline || address == nil {
		return false
	}
	return f.search.HasAnswered(*address, d.life.LastSeen()) && len(f.roster.settledAt(*address)) > 0
}

// markSharers tells each device whether another is at its address.
func (f *finder) markSharers() {
	for _, d := range f.roster.all() {
		address := d.place.Address()
		if address != nil && d.life.IsOnline() && d.place.IsSettledAt(*address) {
			d.place.SetShared(len(f.roster.settledAt(*address)) > 1)
		}
	}
}

// probeDevice asks a device that is not online for its identity, first by its long address.
func (f *finder) probeDevice(ctx context.Context, d *device, silencesLeft int) {
	if d.parent == nil && !d.absence.IsBusy() {
		d.identifiesShort = false
	}
	for try := 0; try < garbledAttempts && silencesLeft > 0; try++ {
		reply, err := f.courier.attempt(ctx, d, hart.Request{Command: hart.ReadIdentity})
		if isFault(err) {
			return
		}
		f.line.traffic.probes++
		isOver := f.takeProbeReply(d, reply)
		if isOver {
			return
		}
		if !errors.Is(err, link.ErrGarbled) {
			silencesLeft--
		}
	}
	d.absence.Calm()
	if d.life.Presence() == Expected {
		d.setError(explainMiss(f.line, d, hart.ReadIdentity, link.ErrNoReply))
		f.roster.goOffline(d)
	}
}

// takeProbeReply reports whether the device has come online, or is to be asked again in a moment. The reply is empty after a miss.
func (f *finder) takeProbeReply(d *device, reply hart.Reply) (isOver bool) {
	now := time.Now()
	d.absence.NoteProbed(now)
	identity, err := hart.DecodeIdentity(reply.Data)
	switch {
	case err == nil && identity.ID == d.id:
		f.search.NoteFound(d.place.Address(), discovery.Find{ID: d.id, IsNew: true})
		f.roster.welcome(d, identity, reply)
		if address := d.place.Address(); address != nil {
			f.search.ProbeSoon(*address)
		}
		return true
	case reply.Code.IsPending():
		return d.absence.NoteBusy(now)
	}
	return false
}

// findOccupant asks at an address on behalf of a device that is to go there, or may have.
func (f *finder) findOccupant(ctx context.Context, d *device, address hart.PollAddress) (occupant Occupant, err error) {
	const tries = 3
	for range tries {
		reply, err := f.line.probe(ctx, address, f.config.preambles(nil))
		if isFault(err) {
			return occupant, fmt.Errorf("%w: %w", ErrNotReached, err)
		}
		occupant.Taken = occupant.Taken || err == nil || !f.isSilence(err)
		identity, unreadable := hart.DecodeIdentity(reply.Data)
		if unreadable != nil {
			continue
		}
		occupant.ID = &identity.ID
		if identity.ID == d.id {
			d.place.Settle(&address)
			f.roster.report(d, nil)
		}
		break
	}
	return occupant, nil
}

// listSubDevices takes one step through an I/O system's list.
func (f *finder) listSubDevices(ctx context.Context, d *device) {
	request := d.listing.Request()
	reply, err := f.courier.askOptional(ctx, d, request, ownWork)
	if err == nil {
		f.roster.absorb(d, request, reply)
	}
	now := time.Now()
	if reply.Code.IsPending() {
		waits := d.pacing.ChoreBusy(now, listPatience)
		if waits {
			return
		}
	}
	d.pacing.ChoreAtOnce()
	switch {
	case err == nil:
		f.takeListed(d, d.listing.Answered(reply, now))
	case isMiss(err):
		f.takeListed(d, d.listing.Unanswered(now))
	}
}

func (f *finder) takeListed(parent *device, step discovery.Listed) {
	if step.Device != nil {
		f.addSubDevice(parent, *step.Device)
	}
	if !step.IsOver {
		return
	}
	parent.instrument.NoteListing(step.Problem)
	f.roster.report(parent, nil)
	for _, sub := range f.roster.all() {
		// A remembered one that the list lacks gets a try too, and so goes offline.
		if sub.parent == parent && sub.life.Presence() == Expected {
			sub.absence.Hurry()
		}
	}
}

func (f *finder) addSubDevice(parent *device, entry hart.SubDevice) {
	d := f.roster.find(entry.ID)
	switch {
	case d == nil:
		d = f.roster.add(entry.ID)
	case d.parent == nil && d.life.IsOnline():
		return // it is reached directly, or is the I/O system itself
	}
	d.parent = parent
	d.route = entry.Route
	d.place.Settle(nil)
	if d.life.IsOnline() {
		f.search.NoteFound(nil, discovery.Find{ID: d.id})
	} else {
		d.absence.Hurry()
	}
}
