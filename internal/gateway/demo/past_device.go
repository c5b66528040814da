package demo

import (
	"context"
	"slices"
	"time"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/control/backup"
	"github.com/hartgate/hartgate/internal/devices"
	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/devices/sim"
	"github.com/hartgate/hartgate/internal/hart"
	"github.com/hartgate/hartgate/internal/loop"
	"github.com/hartgate/hartgate/internal/loop/schedule"
	"github.com/hartgate/hartgate/internal/plant"
	"github.com/hartgate/hartgate/internal/plant/parameters"
)

// pastDevice is one device in the past. It does for that device what a loop does, without the wire and its waiting.
type pastDevice struct {
	device *sim.Device
	config loop.Config
	plant  *plant.Plant
	tick   func() time.Time

	instrument *devices.Instrument // nil until it has answered
	presence   loop.Presence
	lastSeen   time.Time
	// inSlots and others name the variables that are polled.
	inSlots, others []string

	backup *pb.Backup        // the newest
	blocks map[string][]byte // that the backup was made of, by key
}

// visit polls the variables in the slots, and perhaps the others too.
func (s *pastDevice) visit(withOthers bool) {
	switch {
	case s.device.Quirks.Silent:
		s.miss()
	case s.presence != loop.Online:
		s.bringOnline()
	case withOthers:
		s.poll(slices.Concat(s.inSlots, s.others), s.askRoutinely)
	default:
		s.poll(s.inSlots, s.askRoutinely)
	}
}

// check asks for what shows a change of status or of settings.
func (s *pastDevice) check() {
	if s.device.Quirks.Silent || s.presence != loop.Online {
		s.visit(true)
		return
	}
	s.ask(hart.Request{Command: hart.ReadIdentity})
	s.doFollowUps()
}

func (s *pastDevice) miss() {
	if s.presence != loop.Online {
		return
	}
	s.presence = loop.Offline
	now := s.tick()
	report := s.report(now, s.instrument.MarkBad(now))
	report.LastError = loop.Problem{Text: "no reply; check the device's power and wiring", Time: now}
	s.plant.DeviceChanged(report)
}

// bringOnline brings the device online, and finds out which of its variables the loop's rates ask for, and it provides.
func (s *pastDevice) bringOnline() {
	request := hart.Request{Command: hart.ReadIdentity}
	if s.instrument == nil {
		identity, _ := hart.DecodeIdentity(s.device.Identity.Encode()) // as much of it as its revision tells
		s.instrument = devices.NewInstrument(s.config.Profiles, identity, 0, s.tick())
	}
	s.presence = loop.Online
	s.instrument.Returned()
	s.ask(request)
	s.doFollowUps()
	rates := s.config.RatesOf(s.instrument.NamesAt(&s.device.Address))
	var wanted []string
	for _, point := range s.instrument.Points() {
		if interval, _ := schedule.IntervalOf(point, rates); interval != loop.Off {
			wanted = append(wanted, point.Name)
		}
	}
	s.poll(wanted, func(request hart.Request) []devices.Variable { return append(s.ask(request), s.doFollowUps()...) })
	s.inSlots, s.others = nil, nil
	for _, v := range s.describe().Variables {
		if v.Slot == "" {
			s.others = append(s.others, v.Name)
		} else {
			s.inSlots = append(s.inSlots, v.Name)
		}
	}
}

// poll asks until each variable has been read, or there is no way left to ask for it.
func (s *pastDevice) poll(names []string, ask func(hart.Request) []devices.Variable) {
	names = slices.Clone(names)
	for {
		poll := s.instrument.Poll(names)
		if len(poll.Names) == 0 {
			return
		}
		read := ask(poll.Request)
		names = slices.DeleteFunc(names, func(name string) bool {
			return slices.ContainsFunc(read, func(v devices.Variable) bool { return v.Name == name })
		})
	}
}

// doFollowUps returns the values that were waiting for a follow-up read.
func (s *pastDevice) doFollowUps() (read []devices.Variable) {
	for {
		request, isDue := s.instrument.FollowUp(s.lastSeen)
		if !isDue {
			return read
		}
		read = append(read, s.ask(request)...)
	}
}

func (s *pastDevice) transact(request hart.Request) (hart.Reply, []devices.Variable) {
	s.lastSeen = s.tick()
	reply := s.device.Answer(request, s.config.Link.Master, s.lastSeen)
	return reply, s.instrument.Absorb(request, reply, s.lastSeen)
}

// askRoutinely is for the polls between incidents, which bring nothing but values.
func (s *pastDevice) askRoutinely(request hart.Request) []devices.Variable {
	_, read := s.transact(request)
	if s.instrument.HoldsValues() {
		return append(read, s.doFollowUps()...)
	}
	s.plant.RecordValues(s.device.Identity.ID.String(), read)
	return read
}

func (s *pastDevice) ask(request hart.Request) []devices.Variable {
	reply, read := s.transact(request)
	report := s.report(s.lastSeen, read)
	report.Request, report.Reply = &request, &reply
	s.plant.DeviceChanged(report)
	return read
}

func (s *pastDevice) describe() *devices.Description {
	return new(s.instrument.Describe(s.device.Address == 0))
}

func (s *pastDevice) report(now time.Time, read []devices.Variable) loop.DeviceReport {
	return loop.DeviceReport{
		Loop: s.config.Name, ID: s.device.Identity.ID, Time: now, Presence: s.presence, Address: &s.device.Address,
		Description: s.describe(), Read: read, LastSeen: s.lastSeen,
	}
}

func (s *pastDevice) takeBackup(ctx context.Context, described *pb.Device) (*pb.Backup, error) {
	s.blocks = map[string][]byte{}
	taken, err := backup.Take(ctx, s, plant.Target{Device: described, Description: s.describe()}, parameters.Options{})
	return taken.GetBackup(), err
}

// Fetch implements backup.Reader.
func (s *pastDevice) Fetch(_ context.Context, t plant.Target, queries []profile.Query, _ parameters.Options) (parameters.Answer, error) {
	blocks := map[string]parameters.Block{}
	for _, q := range queries {
		reply := s.device.Answer(q.Request(), s.config.Link.Master, s.lastSeen)
		if q.Command == hart.ReadLoopConfig && t.Identity.Revision < 6 {
			reply = hart.Reply{Data: []byte{byte(s.device.Address)}} // HART 5 lacks the command, so the gateway gives the address that it knows
		}
		if !reply.Code.HasData() {
			refusal := parameters.Refusal{Command: q.Command, Code: reply.Code, Meaning: t.Profile.Meaning(q.Command, reply.Code)}
			blocks[q.Key()] = parameters.Block{Err: refusal}
			continue
		}
		s.blocks[q.Key()] = slices.Clone(reply.Data)
		blocks[q.Key()] = parameters.Block{Data: reply.Data}
	}
	return parameters.AnswerOf(blocks), nil
}
