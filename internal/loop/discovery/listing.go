package discovery

import (
	"fmt"
	"time"

	"github.com/hartgate/hartgate/internal/hart"
)

const (
	relistEvery = time.Minute
	// hurriedPause is the least time between two listings, however often callers ask for one.
	hurriedPause = 5 * time.Second
	// slowestRelisting is how far the pause between listings stretches while the list cannot be read.
	slowestRelisting = 10 * time.Minute
	// maxSubDevices bounds what a faulty count can make the loop ask for and keep.
	maxSubDevices = 1024
	// A listing is given up after so many entries in a row without an answer, or with an error.
	listSilences, listRefusals = 2, 16
)

// Listing is the progress in reading an I/O system's list of its devices: command 74 for the count, then 84 for each entry.
type Listing struct {
	readAt      time.Time     // when the last reading was completed
	pause       time.Duration // until the next reading
	next, count int           // next is zero while the count is still to be read
	found       int
	failures    int // in a row
	isHurried   bool
}

// Listed is what one step of a listing has brought.
type Listed struct {
	Device  *hart.SubDevice // nil if the step has brought none
	IsOver  bool
	Problem string // why the listing has ended without the list
}

// HasBeenRead reports whether this listing has been through the list once, well or not.
func (l *Listing) HasBeenRead() bool { return !l.readAt.IsZero() }

// Hurry has the list read from its beginning, and not as a matter of routine.
func (l *Listing) Hurry() {
	if !l.IsAwaited() {
		*l = Listing{readAt: l.readAt, pause: l.pause, isHurried: true}
	}
}

// IsAwaited reports whether the list has never been read, or has been asked for since.
func (l *Listing) IsAwaited() bool { return l.isHurried || !l.HasBeenRead() }

// MayHurry reports whether the last reading is long enough ago for one that is awaited.
func (l *Listing) MayHurry(now time.Time) bool { return now.Sub(l.readAt) >= hurriedPause }

// Due is when the list is to be read again.
func (l *Listing) Due() time.Time { return l.readAt.Add(l.pause) }

// Request is the next step.
func (l *Listing) Request() hart.Request {
	if l.next == 0 {
		return hart.Request{Command: hart.ReadIOCapabilities}
	}
	return hart.SubDeviceRequest(uint16(l.next))
}

// Answered takes the final reply to Request.
func (l *Listing) Answered(reply hart.Reply, now time.Time) Listed {
	device, err := l.decode(reply.Data)
	problem := ""
	switch {
	case err != nil && reply.Code.HasData():
		problem = err.Error()
	case err != nil:
		problem = fmt.Sprintf("command %d is refused (%s)", reply.Command, reply.Code.Meaning(reply.Command))
	}
	step := l.advance(problem, listRefusals, now)
	step.Device = device
	return step
}

// Unanswered notes that no reply to Request has come.
func (l *Listing) Unanswered(now time.Time) Listed {
	problem := fmt.Sprintf("command %d gets no reply", l.Request().Command)
	return l.advance(problem, listSilences, now)
}

// decode takes the count, or one entry.
func (l *Listing) decode(data []byte) (*hart.SubDevice, error) {
	if l.next == 0 {
		count, err := hart.DecodeSubDeviceCount(data)
		l.count = min(count, maxSubDevices)
		return nil, err
	}
	entry, err := hart.DecodeSubDevice(data)
	if err != nil {
		return nil, err
	}
	l.found++
	l.failures = 0
	return &entry, nil
}

func (l *Listing) advance(problem string, failuresAllowed int, now time.Time) Listed {
	wasCount := l.next == 0
	l.next++
	isThrough := l.next > l.count
	if problem != "" {
		l.failures++
	}
	switch {
	case problem != "" && (wasCount || l.failures >= failuresAllowed || isThrough && l.found == 0):
		*l = Listing{readAt: now, pause: min(max(2*l.pause, relistEvery), slowestRelisting)}
		return Listed{IsOver: true, Problem: problem}
	case isThrough:
		*l = Listing{readAt: now, pause: relistEvery}
		return Listed{IsOver: true}
	}
	return Listed{}
}
