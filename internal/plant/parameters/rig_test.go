package parameters_test

import (
	"fmt"
	"log/slog"
	"slices"
	"strings"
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
	"github.com/hartgate/hartgate/internal/plant/parameters"
)

// rig is a reader of one simulated device, in virtual time.
type rig struct {
	t      *testing.T
	device *sim.Device
	wire   *sim.Loop
	plant  *plant.Plant
	reader *parameters.Reader

	// The wire's lock guards these.
	replies  map[hart.Command]string // in hexadecimal, in place of the simulator's data
	requests []hart.Command
}

type noJournal struct{}

func (noJournal) Append(*pb.Record) {}

// run starts the test once the device is found, and checks at the end that nothing was written to the device.
func run(t *testing.T, device *sim.Device, test func(*testing.T, *rig)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		r := &rig{t: t, device: device, wire: sim.NewLoop(device), plant: plant.New("test", nil, noJournal{}, slog.New(slog.DiscardHandler))}
		r.wire.OnExchange = r.note
		r.reader = parameters.NewReader(r.plant)
		defer r.reader.Close()
		config := loop.NewConfig("a", link.Endpoint{})
		config.Addresses = []hart.PollAddress{device.Address}
		virtual.Go(t, r.plant.AddLoop(config, virtual.Opener(t, r.wire)).Run)
		time.Sleep(time.Minute)
		r.sent()
		test(t, r)
		Equal(t, "writes on the wire", r.wire.Score().Writes, 0)
	})
}

func transmitter() *sim.Device { return sim.NewTransmitter(7, 1, 1) }

func (r *rig) note(e *sim.Exchange) {
	r.requests = append(r.requests, e.Request.Command)
	data, isReplaced := r.replies[e.Request.Command]
	if isReplaced {
		e.Reply.Data = Hex(data)
	}
}

// reply has the device answer a command with other data from now on.
func (r *rig) reply(command hart.Command, data string) {
	r.wire.Do(func() { r.replies = map[hart.Command]string{command: data} })
}

// sent lists the requests for some commands since the last call.
func (r *rig) sent(commands ...hart.Command) string {
	var found []string
	r.wire.Do(func() {
		for _, request := range r.requests {
			if slices.Contains(commands, request) {
				found = append(found, fmt.Sprint(int(request)))
			}
		}
		r.requests = nil
	})
	return strings.Join(found, " ")
}

func (r *rig) target() plant.Target {
	r.t.Helper()
	target, err := r.plant.Target(r.device.Identity.ID.String())
	Must(r.t, err)
	return target
}

// read reads parameters and groups by name, or with no name all.
func (r *rig) read(o parameters.Options, names ...string) ([]*pb.Parameter, parameters.Answer) {
	r.t.Helper()
	target := r.target()
	selected, err := target.Profile.Select(target.Identity.Revision, names)
	Must(r.t, err)
	read, answer, err := r.reader.Read(r.t.Context(), target, selected, o)
	Must(r.t, err)
	return read, answer
}

// show gives a parameter as its value and unit, its error, or "pending".
func (r *rig) show(o parameters.Options, name string) string {
	r.t.Helper()
	read, _ := r.read(o, name)
	switch p := read[0]; {
	case p.GetPending():
		return "pending"
	case p.GetError() != "":
		return p.GetError()
	default:
		return strings.TrimSpace(fmt.Sprint(p.GetValue().AsInterface(), " ", p.GetUnit()))
	}
}
