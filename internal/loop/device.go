package loop

import (
	"slices"
	"time"

	"github.com/hartgate/hartgate/internal/devices"
	"github.com/hartgate/hartgate/internal/hart"
)

const (
	// missesToOffline is how many attempts in a row must fail: two polls with the default retries.
	missesToOffline = 8
	// greetings bounds the requests that a new device gets ahead of all other work.
	greetings = 4
)

// device is the loop's record of one device.
type device struct {
	id         hart.DeviceID
	instrument *devices.Instrument // nil until it has answered
	presence   Presence
	since      time.Time // of the presence
	lastSeen   time.Time
	counters   Counters
	lastError  Problem

	address *hart.PollAddress // replaced, never changed in place
	inquiry inquiry
	// identifiesShort says that command 0 is next to go to its poll address.
	identifiesShort bool
	changes         uint64 // the instrument's count when the address was last checked

	parent *device // the I/O system in front of a sub-device
	route  hart.Route
	list   subDeviceList

	misses    int            // failed attempts since the last reply
	rescues   int            // replies in a row that came only with the most preambles
	doubted   bool           // something went unanswered, so check that it is still there
	spoiled   bool           // its values have been made bad for its silence
	lostPoll  bool           // its last poll went unanswered
	ignored   []hart.Request // what has gone unanswered since its last reply
	lateAt    time.Time      // when a reply of its last came too late
	recheck   bool           // it is not online, and is worth asking at once
	greetings int
	probedAt  time.Time
	probes    int

	variables []*variable
	layouts   uint64        // the instrument's count when the variables were scheduled
	ration    ration        // while it gives no value
	lastPoll  *hart.Request // that it has answered
	heldPoll  *devices.Poll // to be repeated as it is, since the device was not ready
	pollWait  wait
	choreWait wait
	delay     delay
	readAt    time.Time
	cycle     time.Duration
	burstAt   time.Time
}

func (d *device) isAt(address hart.PollAddress) bool {
	return d.address != nil && *d.address == address
}

func (d *device) canPoll(now time.Time) bool {
	return d.presence == Online && d.pollWait.over(now) && d.delay.allows(pollWork, now) && d.hasRation(now)
}

func (l *Loop) device(id hart.DeviceID) *device {
	if i := slices.IndexFunc(l.devices, func(d *device) bool { return d.id == id }); i >= 0 {
		return l.devices[i]
	}
	return nil
}

func (l *Loop) onlineCount() int {
	count := 0
	for _, d := range l.devices {
		if d.presence == Online {
			count++
		}
	}
	return count
}

// welcome brings a device online with its reply to command 0.
func (l *Loop) welcome(d *device, identity hart.Identity, reply hart.Reply) {
	now := time.Now()
	var read []devices.Variable
	if d.instrument == nil {
		d.instrument = devices.NewInstrument(l.config.Profiles, identity, reply.Status, now)
	} else {
		read = d.settleIgnored(hart.ReadIdentity, now)
		read = append(read, d.instrument.Absorb(hart.Request{Command: hart.ReadIdentity}, reply, now)...)
	}
	d.lastSeen, d.misses, d.doubted, d.spoiled, d.recheck = now, 0, false, false, false
	if d.presence != Online {
		wasSilent := d.presence == Offline
		if wasSilent {
			d.instrument.Returned()
		}
		d.presence, d.since, d.greetings = Online, now, greetings
		d.variables, d.heldPoll, d.pollWait, d.readAt, d.list = nil, nil, wait{}, time.Time{}, subDeviceList{}
		// The first to return after a power cut is a sign of the rest.
		if wasSilent && l.onlineCount() == 1 {
			l.recheckAbsent()
		}
	}
	l.report(d, read)
}

// recheckAbsent has each absent device asked for at once. Sub-devices wait for their I/O system's list.
func (l *Loop) recheckAbsent() {
	for _, d := range l.devices {
		d.recheck = d.presence != Online && d.parent == nil
	}
}

func (l *Loop) goOffline(d *device) {
	now := time.Now()
	d.presence, d.since, d.probedAt = Offline, now, now
	d.recheck, d.doubted, d.greetings, d.inquiry, d.cycle = false, false, 0, inquiry{}, 0
	d.ignored, d.lostPoll, d.lastPoll, d.ration = nil, false, nil, ration{}
	var spoiled []devices.Variable
	if d.instrument != nil {
		spoiled = d.instrument.Spoil(now)
	}
	l.report(d, spoiled)
	for _, sub := range l.devices {
		if sub.parent == d && sub.presence != Offline {
			sub.lastError = Problem{Text: "its I/O system does not answer", Time: now}
			l.goOffline(sub)
		}
	}
}

// absorb hands a reply to the instrument and reports the outcome.
func (l *Loop) absorb(d *device, request hart.Request, reply hart.Reply) []devices.Variable {
	now := time.Now()
	spoiled := d.settleIgnored(request.Command, now)
	if len(spoiled) > 0 {
		l.report(d, spoiled)
	}
	d.passOnStaleFlag()
	read := d.instrument.Absorb(request, reply, now)
	if config, err := hart.DecodeLoopConfig(reply.Data); err == nil && request.Command == hart.WritePollAddress && d.parent == nil {
		d.address, d.inquiry = new(config.PollAddress&hart.MaxPollAddress), inquiry{}
	}
	r := l.describe(d, read)
	r.Request, r.Reply = &request, &reply
	l.observer.DeviceChanged(r)
	return read
}

func (d *device) passOnStaleFlag() {
	d.instrument.NoteStaleCache(d.parent != nil && d.parent.instrument != nil && d.parent.instrument.HasStaleData())
}

func (l *Loop) report(d *device, read []devices.Variable) {
	l.observer.DeviceChanged(l.describe(d, read))
}

// describe also brings the schedule in step with what the instrument now knows.
func (l *Loop) describe(d *device, read []devices.Variable) DeviceReport {
	now := time.Now()
	r := DeviceReport{
		Loop: l.config.Name, ID: d.id, Time: now, Presence: d.presence, Address: d.address,
		Read: read, Bursting: now.Sub(d.burstAt) < burstCover,
		LastSeen: d.lastSeen, Counters: d.counters, LastError: d.lastError,
	}
	r.Followed = d.address != nil && !l.config.Covers(*d.address)
	if d.parent != nil {
		r.Via = &d.parent.id
	}
	if d.instrument != nil {
		description := d.instrument.Describe(d.isAt(0))
		r.Description = &description
		l.noteChanges(d, description.Changes+description.Restarts)
		if description.Layouts != d.layouts {
			d.variables, d.heldPoll, d.layouts = nil, nil, description.Layouts
		}
		l.reschedule(d, now)
	}
	if len(read) > 0 && d.presence == Online {
		if !d.readAt.IsZero() {
			d.cycle = now.Sub(d.readAt)
		}
		d.readAt, d.greetings = now, 0
	}
	return r
}
