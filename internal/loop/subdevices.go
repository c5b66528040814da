package loop

import (
	"context"
	"fmt"
	"time"

	"github.com/hartgate/hartgate/internal/hart"
	"github.com/hartgate/hartgate/internal/link"
)

const (
	relistEvery = time.Minute
	// slowestRelisting is how far that stretches while the list cannot be read.
	slowestRelisting = 10 * time.Minute
	// listPatience is how long an I/O system may answer with "busy".
	listPatience = 10 * time.Second
	// maxSubDevices bounds what a faulty count can make the loop ask for and keep.
	maxSubDevices = 1024
	// A listing is given up after so many entries in a row without an answer, or with an error.
	listSilences, listRefusals = 2, 16
)

// subDeviceList is the progress in reading an I/O system's list.
type subDeviceList struct {
	readAt      time.Time     // when the last reading was completed
	pause       time.Duration // until the next
	next, count int           // next is zero while the count is still to be read
	found       int
	failures    int // in a row
}

func (s *subDeviceList) due() time.Time { return s.readAt.Add(s.pause) }

// needsListing is true until the list has first been read. Later readings are routine.
func (d *device) needsListing() bool {
	return d.instrument.Identity().IsIOSystem() && d.list.readAt.IsZero()
}

// listSubDevices takes one step through the list: command 74 for the count, then 84 for each entry.
func (l *Loop) listSubDevices(ctx context.Context, d *device) {
	request := hart.Request{Command: hart.ReadIOCapabilities}
	if d.list.next > 0 {
		request = hart.SubDeviceRequest(uint16(d.list.next))
	}
	reply, err := l.askOptional(ctx, d, request, ownWork)
	if err == nil {
		l.absorb(d, request, reply)
		if reply.Code.IsPending() && d.choreWait.extend(time.Now()) < listPatience {
			return
		}
	}
	d.choreWait = wait{}
	if err != nil && !isMiss(err) {
		return
	}
	problem := l.takeListed(d, reply)
	limit := listRefusals
	if err != nil {
		problem, limit = fmt.Sprintf("command %d gets no reply", request.Command), listSilences
	}
	list := &d.list
	list.next++
	switch {
	case problem != "" && (list.next == 1 || list.failures >= limit || list.next > list.count && list.found == 0):
		l.endListing(d, problem)
	case list.next > list.count:
		l.endListing(d, "")
	}
}

// takeListed takes the count or one entry, and otherwise says what is wrong with the reply.
func (l *Loop) takeListed(d *device, reply hart.Reply) (problem string) {
	list := &d.list
	var count int
	var entry hart.SubDevice
	var err error
	if list.next == 0 {
		count, err = hart.DecodeSubDeviceCount(reply.Data)
	} else {
		entry, err = hart.DecodeSubDevice(reply.Data)
	}
	switch {
	case err != nil && reply.Code.HasData():
		list.failures++
		return err.Error()
	case err != nil:
		list.failures++
		return fmt.Sprintf("command %d is refused (%s)", reply.Command, reply.Code.Meaning(reply.Command))
	case list.next == 0:
		list.count = min(count, maxSubDevices)
	default:
		list.found, list.failures = list.found+1, 0
		l.listed(d, entry)
	}
	return ""
}

func (l *Loop) endListing(d *device, problem string) {
	pause := relistEvery
	if problem != "" {
		pause = min(max(2*d.list.pause, relistEvery), slowestRelisting)
	}
	d.list = subDeviceList{readAt: time.Now(), pause: pause}
	d.instrument.NoteListing(problem)
	l.report(d, nil)
	for _, sub := range l.devices {
		// A remembered one that the list lacks gets a try too, and so goes offline.
		sub.recheck = sub.recheck || sub.parent == d && sub.presence == Expected
	}
}

func (l *Loop) listed(parent *device, entry hart.SubDevice) {
	d := l.device(entry.ID)
	switch {
	case d == nil:
		d = &device{id: entry.ID}
		l.devices = append(l.devices, d)
	case d.parent == nil && d.presence == Online:
		return // it is reached directly, or is the I/O system itself
	}
	d.parent, d.route, d.address = parent, entry.Route, nil
	d.recheck = d.presence != Online
}

// tunnel sends a frame to a sub-device inside command 77.
func (l *Loop) tunnel(ctx context.Context, d *device, f hart.Frame) (hart.Reply, error) {
	outer, err := l.attempt(ctx, d.parent, d.route.Tunnel(f, l.preambles(d)))
	if isMiss(err) {
		d.parent.doubted = d.parent.presence == Online
	}
	if err != nil {
		return hart.Reply{}, err
	}
	if d.parent.instrument != nil {
		d.parent.instrument.NoteStatus(outer.Status)
	}
	if outer.Code.IsPending() {
		pending := hart.Reply{Command: f.Request().Command, Code: outer.Code}
		if d.instrument != nil {
			pending.Status = d.instrument.Status() // the outer status is the I/O system's
		}
		return pending, nil
	}
	if !outer.Code.HasData() {
		return hart.Reply{}, link.ErrNoReply
	}
	_, inner, err := hart.DecodeTunnelReply(outer.Data)
	inner.Master = f.Master // the I/O system is the master on its own wires
	if err != nil || !inner.Answers(f) {
		return hart.Reply{}, link.ErrGarbled
	}
	reply := inner.Reply()
	if reply.Code.Class() == hart.ClassCommError {
		return hart.Reply{}, errRequestDamaged
	}
	return reply, nil
}
