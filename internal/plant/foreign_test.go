package plant_test

import (
	"context"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/devices/sim"
	"github.com/hartgate/hartgate/internal/hart"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
	"github.com/hartgate/hartgate/internal/loop"
	"github.com/hartgate/hartgate/internal/loop/link"
	"github.com/hartgate/hartgate/internal/loop/virtual"
	"github.com/hartgate/hartgate/internal/plant"
)

// site is a gateway whose ports can be led to other wires at each start.
type site struct {
	t     *testing.T
	plant *plant.Plant
	stop  func()

	mu       sync.Mutex
	stored   map[string]*pb.Device
	readings map[string]bool // "device on loop", since the last start
	openers  map[*sim.Loop]loop.Opener
}

func onSite(t *testing.T, test func(*testing.T, *site)) {
	t.Helper()
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		s := &site{t: t, stop: func() {}, stored: map[string]*pb.Device{}, openers: map[*sim.Loop]loop.Opener{}}
		defer func() { s.stop() }()
		test(t, s)
	})
}

// wireOf has a transmitter for each serial number. Its last digit is the poll address.
func wireOf(serials ...uint32) *sim.Loop {
	wire := sim.NewLoop()
	wire.Line.Batch = 32
	plug(wire, serials...)
	return wire
}

// plug replaces the devices on a wire.
func plug(wire *sim.Loop, serials ...uint32) {
	wire.Do(func() {
		wire.Devices = nil
		for _, serial := range serials {
			wire.Devices = append(wire.Devices, sim.NewTransmitter(7, hart.PollAddress(serial&0xF), serial))
		}
	})
}

func (s *site) Append(r *pb.Record) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if d := r.GetDevice(); d != nil {
		s.stored[d.GetId()] = d
	}
	if reading := r.GetReading(); reading != nil && reading.GetVariables()[0].GetQuality() == pb.Quality_QUALITY_GOOD {
		s.readings[reading.GetDeviceId()[8:]+" on "+reading.GetLoop()] = true
	}
}

// start gives each loop a wire. A nil wire is a missing modem.
func (s *site) start(wires map[string]*sim.Loop) {
	s.stop()
	s.readings = map[string]bool{}
	s.plant = plant.New("test", slices.Collect(maps.Values(s.stored)), s, slog.New(slog.DiscardHandler))
	ctx, cancel := context.WithCancel(s.t.Context())
	var running sync.WaitGroup
	for name, wire := range wires {
		config := loop.NewConfig(name, link.Endpoint{Address: "/dev/" + name})
		config.Addresses = config.Addresses[1:5]
		config.Link.Latency = 300 * time.Millisecond
		config.Rates.Interval = loop.Interval(20 * time.Second)
		master := s.plant.AddLoop(config, s.opener(wire))
		running.Go(func() { master.Run(ctx) })
	}
	s.plant.RetireUnconfigured()
	s.stop = func() {
		cancel()
		running.Wait()
	}
	time.Sleep(time.Minute)
}

func (s *site) opener(wire *sim.Loop) loop.Opener {
	if wire == nil {
		return func(context.Context, link.Endpoint, link.Settings, link.Tap) (link.Link, error) {
			return nil, fmt.Errorf("no such file")
		}
	}
	if s.openers[wire] == nil {
		s.openers[wire] = virtual.Opener(s.t, wire)
	}
	return s.openers[wire]
}

// check takes each device as "serial:loop" with any oddity, and the loops that have the fault wrong_wire.
func (s *site) check(when, wantDevices, wantFaulty string) {
	s.t.Helper()
	var devices, faulty []string
	for _, d := range s.plant.Devices() {
		text := d.GetId()[8:] + ":" + d.GetLoop()
		switch {
		case d.GetRetired():
			text += "(retired)"
		case !d.GetOnline():
			text += "(silent)"
		case d.GetAnswersOn() != "":
			text += "(on " + d.GetAnswersOn() + ")"
		case len(d.GetNextSteps()) > 0:
			text += "(offer)"
		}
		devices = append(devices, text)
	}
	for _, l := range s.plant.Loops() {
		if slices.ContainsFunc(l.GetFaults(), func(f *pb.LoopFault) bool { return f.GetCode() == "wrong_wire" }) {
			faulty = append(faulty, l.GetName())
		}
	}
	Equal(s.t, "the devices "+when, strings.Join(devices, " "), wantDevices)
	Equal(s.t, "the loops on a wrong wire "+when, strings.Join(faulty, " "), wantFaulty)
}

func (s *site) recorded() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return strings.Join(slices.Sorted(maps.Keys(s.readings)), ", ")
}

func TestWhenAModemIsMissingAndTheOthersMoveUpNoDeviceChangesItsLoop(t *testing.T) {
	onSite(t, func(t *testing.T, s *site) {
		a, b, c := wireOf(0xA1), wireOf(0xB2), wireOf(0xC1)
		s.start(map[string]*sim.Loop{"a": a, "b": b, "c": c})
		plug(b, 0xB1, 0xB2) // a new device, which the scan finds first
		for range 2 {
			s.start(map[string]*sim.Loop{"a": b, "b": c, "c": nil})
			s.check("after the boot", "a1:a(silent) b2:b(on a) c1:c(on b)", "a b")
			Equal(t, "readings", s.recorded(), "b2 on b, c1 on c")
		}
		s.start(map[string]*sim.Loop{"a": a, "b": b, "c": c})
		s.check("once it is put right", "a1:a b1:b b2:b c1:c", "")
	})
}

func TestANewModemThatTakesAnOldOnesNameGivesItsDevicesNothing(t *testing.T) {
	onSite(t, func(_ *testing.T, s *site) {
		old, added := wireOf(0xA4), wireOf(0xB1)
		s.start(map[string]*sim.Loop{"a": old})
		s.start(map[string]*sim.Loop{"a": added, "b": old})
		s.check("after the boot", "a4:a(on b)", "a b")

		s.plant.Accept("b", s.plant.ForeignDevices("b"))
		time.Sleep(time.Minute)
		s.check("once accepted", "a4:b b1:a", "")
	})
}

func TestCablesThatAreExchangedWhileItRunsAreNoticedAndSoIsTheCure(t *testing.T) {
	onSite(t, func(t *testing.T, s *site) {
		a, b := wireOf(0xA1, 0xA2), wireOf(0xB1, 0xB3)
		s.start(map[string]*sim.Loop{"a": a, "b": b})
		plug(a, 0xB1, 0xB3)
		plug(b, 0xA1, 0xA2)
		time.Sleep(3 * time.Minute)
		s.check("while exchanged", "a1:a(on b) a2:a(on b) b1:b(on a) b3:b(on a)", "a b")
		plug(a, 0xA1, 0xA2)
		plug(b, 0xB1, 0xB3)
		time.Sleep(3 * time.Minute)
		s.check("once they are back", "a1:a a2:a b1:b b3:b", "")
		Equal(t, "readings", s.recorded(), "a1 on a, a2 on a, b1 on b, b3 on b")
	})
}

func TestASingleDeviceThatIsMovedOrReplacedNeedsNoAdmin(t *testing.T) {
	onSite(t, func(_ *testing.T, s *site) {
		a, b, c := wireOf(0xA1, 0xA2, 0xA3), wireOf(0xB1, 0xB2), wireOf(0xC1)
		wires := map[string]*sim.Loop{"a": a, "b": b, "c": c, "empty": wireOf(), "missing": nil}
		s.start(wires)
		plug(a, 0xA1, 0xA3)
		plug(b, 0xB1, 0xA2)
		plug(c, 0xD1)
		time.Sleep(3 * time.Minute)
		s.check("while it runs", "a1:a a2:b(offer) a3:a b1:b b2:b(retired) c1:c(retired) d1:c(offer)", "")

		s.stop()
		plug(a, 0xA1)
		plug(b, 0xB1, 0xA2, 0xA3)
		s.start(wires)
		s.check("during a stop", "a1:a a2:b(offer) a3:b(offer) b1:b b2:b(retired) c1:c(retired) d1:c(offer)", "")
	})
}

func TestALoopThatIsRenamedKeepsItsDevices(t *testing.T) {
	onSite(t, func(_ *testing.T, s *site) {
		wire := wireOf(0xA1)
		s.start(map[string]*sim.Loop{"a": wire})
		s.start(map[string]*sim.Loop{"b": wire})
		s.check("under the new name", "a1:b", "")
	})
}
