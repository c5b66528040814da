package postgres

import (
	"slices"
	"time"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/store"
)

const (
	// overlapMargin is how far two gateways' stays may overlap by the error in comparing their clocks.
	overlapMargin = 5 * time.Second
	// A pause over longPause between two answers may be a step of the clock, unless the device is polled that seldom.
	longPause = time.Minute
)

// stay is a row of hart_data.stays: a period in which a device has answered one gateway without a break. A device that
// moves has stays that follow each other, and two devices with one ID have stays that overlap.
type stay struct {
	device string
	// run and sequence name the stay's first reading.
	run      string
	sequence int64
	// first, last and savedThrough are times of answers, by the gateway's clock.
	first, last, savedThrough time.Time
	longestPause              time.Duration
}

// needsSaving leaves out a stay that is too short to prove anything.
func (s *stay) needsSaving() bool {
	return s.last.After(s.savedThrough) && s.last.Sub(s.first) > overlapMargin
}

// stays works the gateway's stays out from its journal. Only the forwarder uses it.
type stays struct {
	through       int64            // the last record that has been noted
	open          map[string]*stay // by device
	ended         []*stay          // those that still need saving
	lastLongPause map[string]time.Duration
}

func newStays() *stays {
	return &stays{open: map[string]*stay{}, lastLongPause: map[string]time.Duration{}}
}

// note passes over a record that comes again, as after a rejected batch.
func (s *stays) note(run string, e store.Entry) {
	if e.Sequence <= s.through {
		return
	}
	s.through = e.Sequence
	reading, device := e.GetReading(), e.GetDevice()
	switch {
	case slices.ContainsFunc(reading.GetVariables(), func(v *pb.Variable) bool { return v.Value != nil }):
		s.noteAnswer(run, e.Sequence, reading)
	case device != nil && !device.GetOnline():
		s.end(device.GetId())
	}
}

func (s *stays) begin(device, run string, sequence int64, at time.Time) {
	s.open[device] = &stay{device: device, run: run, sequence: sequence, first: at, last: at, savedThrough: at}
}

func (s *stays) noteAnswer(run string, sequence int64, reading *pb.Reading) {
	device, at := reading.GetDeviceId(), reading.GetTime().AsTime()
	current := s.open[device]
	if current == nil || current.run != run {
		s.end(device)
		s.begin(device, run, sequence, at)
		return
	}
	pause := at.Sub(current.last)
	mayHaveStepped := pause < 0 || pause > max(longPause, 2*s.lastLongPause[device])
	if pause > longPause {
		s.lastLongPause[device] = pause
	}
	if mayHaveStepped {
		// The answers that have not been saved are of a clock that was wrong, and could lie in another gateway's time.
		s.begin(device, run, sequence, at)
		return
	}
	current.last = at
	current.longestPause = max(current.longestPause, pause)
}

func (s *stays) end(device string) {
	current := s.open[device]
	delete(s.open, device)
	if current != nil && current.needsSaving() {
		s.ended = append(s.ended, current)
	}
}

// endEarlierRuns ends the stays of all runs but the present one.
func (s *stays) endEarlierRuns(present string) {
	for device, current := range s.open {
		if current.run != present {
			s.end(device)
		}
	}
}

// resume starts over where the database lacks records that have been noted, since it may lack their stays too.
func (s *stays) resume(cursor int64) {
	if cursor < s.through {
		s.endEarlierRuns("")
		s.through = cursor
	}
}

func (s *stays) unsaved() []*stay {
	unsaved := slices.Clone(s.ended)
	for _, current := range s.open {
		if current.needsSaving() {
			unsaved = append(unsaved, current)
		}
	}
	return unsaved
}

// markSaved takes what unsaved has returned.
func (s *stays) markSaved(saved []*stay) {
	for _, one := range saved {
		one.savedThrough = one.last
	}
	s.ended = nil
}
