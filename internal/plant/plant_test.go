package plant_test

import (
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/devices/sim"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
	"github.com/hartgate/hartgate/internal/loop"
	"github.com/hartgate/hartgate/internal/loop/link"
	"github.com/hartgate/hartgate/internal/loop/virtual"
	"github.com/hartgate/hartgate/internal/plant"
)

type tape struct {
	mu      sync.Mutex
	records []*pb.Record
}

func (t *tape) Append(r *pb.Record) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.records = append(t.records, r)
}

// play lets time pass, and returns the events of that time and the loops that readings came from.
func (t *tape) play(d time.Duration) (events string, loops map[string]bool) {
	time.Sleep(d)
	t.mu.Lock()
	defer t.mu.Unlock()
	var kinds []string
	loops = map[string]bool{}
	for _, r := range t.records {
		if e := r.GetEvent(); e != nil {
			kinds = append(kinds, strings.TrimSuffix(strings.TrimPrefix(e.GetKind().String(), "EVENT_KIND_")+":"+e.GetCode(), ":"))
		} else if r.GetReading() != nil {
			loops[r.GetReading().GetLoop()] = true
		}
	}
	t.records = nil
	return strings.Join(kinds, " "), loops
}

func run(t *testing.T, wires map[string]*sim.Loop, test func(*testing.T, *plant.Plant, *tape)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		journal := new(tape)
		p := plant.New("test", nil, journal, slog.New(slog.DiscardHandler))
		for name, wire := range wires {
			config := loop.NewConfig(name, link.Endpoint{})
			config.Addresses = config.Addresses[1:4]
			virtual.Go(t, p.AddLoop(config, virtual.Opener(t, wire)).Run)
			time.Sleep(time.Millisecond)
		}
		test(t, p, journal)
	})
}

func TestEvents(t *testing.T) {
	wire := sim.NewLoop(sim.NewTransmitter(7, 1, 1))
	run(t, map[string]*sim.Loop{"a": wire}, func(t *testing.T, p *plant.Plant, journal *tape) {
		events, _ := journal.play(time.Minute)
		Equal(t, "at first", events, "DEVICE_FOUND")
		for _, c := range []struct{ fault, begins, ends string }{
			{"maintenance", "DIAGNOSTIC_RAISED:maintenance_required", "DIAGNOSTIC_CLEARED:maintenance_required"},
			{"readdress", "CONFIGURATION_CHANGED DEVICE_MOVED", "CONFIGURATION_CHANGED DEVICE_MOVED"},
			{"silent", "DEVICE_OFFLINE LOOP_FAULT_RAISED:no_devices", "DEVICE_RESTARTED DEVICE_ONLINE"},
		} {
			end := virtual.Inject(t, wire, c.fault)
			events, _ = journal.play(time.Minute)
			Equal(t, c.fault, events, c.begins)
			end()
			events, _ = journal.play(time.Minute)
			Contains(t, events, strings.Fields(c.ends)...)
		}
		virtual.Inject(t, wire, "swap")
		events, _ = journal.play(time.Minute)
		Contains(t, events, "DEVICE_OFFLINE", "DEVICE_FOUND", "DEVICE_REPLACED")
		d, err := p.Device("pt-001", func(string) bool { return true })
		Must(t, err)
		Equal(t, "the tag goes to the successor", d.GetDescription(), "REPLACEMENT")
		Equal(t, "devices of the loop", p.Loops()[0].GetDeviceCount(), 1)
	})
}

func TestADeviceMovesBetweenLoopsAndIsNeverOnTwo(t *testing.T) {
	a, b := sim.NewLoop(sim.NewTransmitter(7, 1, 1)), sim.NewLoop()
	run(t, map[string]*sim.Loop{"a": a, "b": b}, func(t *testing.T, p *plant.Plant, journal *tape) {
		journal.play(time.Minute)
		b.Do(func() { b.Devices = []*sim.Device{sim.NewTransmitter(7, 2, 1)} })
		events, loops := journal.play(2 * time.Minute)
		Contains(t, events, "LOOP_FAULT_RAISED:duplicate_device")
		Equal(t, "loops with readings", fmt.Sprint(loops), "map[a:true]")

		virtual.Inject(t, a, "silent")
		events, _ = journal.play(time.Minute)
		Contains(t, events, "LOOP_FAULT_CLEARED:duplicate_device", "LOOP_FAULT_RAISED:wrong_wire")
		p.Accept("b", p.ForeignDevices("b"))
		events, _ = journal.play(time.Minute)
		Contains(t, events, "DEVICE_MOVED", "LOOP_FAULT_CLEARED:wrong_wire")
		_, loops = journal.play(time.Minute)
		Equal(t, "loops with readings", fmt.Sprint(loops), "map[b:true]")
		Equal(t, "online", p.Devices()[0].GetOnline(), true)
	})
}

func TestATagThatTwoDevicesHaveIsRefused(t *testing.T) {
	wires := map[string]*sim.Loop{"a": sim.NewLoop(sim.NewTransmitter(7, 1, 1)), "b": sim.NewLoop(sim.NewTransmitter(7, 1, 2))}
	run(t, wires, func(t *testing.T, p *plant.Plant, journal *tape) {
		journal.play(time.Minute)
		_, err := p.Device("PT-001", func(string) bool { return true })
		Fails(t, err, "fb07000001, fb07000002")
		Equal(t, "ambiguous", errors.Is(err, plant.ErrAmbiguousTag), true)
	})
}
