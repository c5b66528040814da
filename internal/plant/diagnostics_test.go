package plant_test

import (
	"context"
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

// bench is a gateway with one device, which can be restarted from its journal.
type bench struct {
	t     *testing.T
	wire  *sim.Loop
	plant *plant.Plant
	stop  func()

	mu           sync.Mutex
	stored       []*pb.Device
	descriptions int
	raisings     []*pb.Event
	// seen has each health of the device while online, each quality of its PV, and "cleared" for such an event.
	seen map[string]bool
}

func onBench(t *testing.T, test func(*testing.T, *bench)) {
	t.Helper()
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		b := &bench{t: t, wire: sim.NewLoop(sim.NewTransmitter(7, 1, 1)), stop: func() {}, seen: map[string]bool{}}
		b.wire.Line.Batch = 32
		b.restart()
		defer func() { b.stop() }()
		test(t, b)
	})
}

func (b *bench) Append(r *pb.Record) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if r.GetDevice() != nil {
		b.stored = []*pb.Device{r.GetDevice()}
		b.descriptions++
	}
	switch {
	case r.GetDevice().GetOnline():
		b.seen[r.GetDevice().GetHealth().String()] = true
	case len(r.GetReading().GetVariables()) > 0 && r.GetReading().GetVariables()[0].Value != nil:
		b.seen[r.GetReading().GetVariables()[0].GetQuality().String()] = true
	case r.GetEvent().GetKind() == pb.EventKind_EVENT_KIND_DIAGNOSTIC_CLEARED:
		b.seen["cleared"] = true
	}
	if r.GetEvent().GetKind() == pb.EventKind_EVENT_KIND_DIAGNOSTIC_RAISED {
		b.raisings = append(b.raisings, r.GetEvent())
	}
}

func (b *bench) restart() {
	b.stop()
	b.plant = plant.New("test", b.stored, b, slog.New(slog.DiscardHandler))
	b.startLoop()
}

func (b *bench) reload() {
	b.stop()
	b.plant.RemoveLoop("a")
	b.startLoop()
}

func (b *bench) startLoop() {
	config := loop.NewConfig("a", link.Endpoint{})
	config.Addresses = config.Addresses[1:2]
	config.Link.Latency = 300 * time.Millisecond
	config.Rates.Interval = loop.Interval(10 * time.Second)
	master := b.plant.AddLoop(config, virtual.Opener(b.t, b.wire))
	ctx, cancel := context.WithCancel(b.t.Context())
	var running sync.WaitGroup
	running.Go(func() { master.Run(ctx) })
	b.stop = func() {
		cancel()
		running.Wait()
	}
	time.Sleep(time.Minute)
}

// inject waits until the gateway has seen the fault, and so does its end.
func (b *bench) inject(fault string) (end func()) {
	undo := virtual.Inject(b.t, b.wire, fault)
	time.Sleep(time.Minute)
	return func() {
		undo()
		time.Sleep(time.Minute)
	}
}

func (b *bench) counts() (raisings, descriptions int) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return len(b.raisings), b.descriptions
}

func dated(diagnostics []*pb.Diagnostic) string {
	var all []string
	for _, d := range diagnostics {
		since := "unknown"
		if d.GetSince() != nil {
			since = d.GetSince().AsTime().Format(time.StampMilli)
		}
		all = append(all, d.GetCode()+" "+since)
	}
	return strings.Join(all, ", ")
}

func (b *bench) diagnostics() string { return dated(b.plant.Devices()[0].GetDiagnostics()) }

func TestADiagnosticKeepsItsBeginningThroughSilencesAndRestarts(t *testing.T) {
	onBench(t, func(t *testing.T, b *bench) {
		// Only command 48 shows this one, so each start and each return has reports without it.
		mend := b.inject("more-status")
		b.mu.Lock()
		first := dated([]*pb.Diagnostic{{Code: "status_byte_0_bit_0", Since: b.raisings[0].GetTime()}})
		b.mu.Unlock()
		Equal(t, "at first", b.diagnostics(), first)
		_, before := b.counts()
		time.Sleep(3 * time.Minute)
		_, after := b.counts()
		Equal(t, "descriptions stored while nothing changes", after, before)

		b.restart()
		Equal(t, "after a restart", b.diagnostics(), first)

		revive := b.inject("silent")
		silence := b.diagnostics()
		Contains(t, silence, "no_response Jan")
		Equal(t, "while it is silent", dated(b.plant.Devices()[0].GetEarlierDiagnostics()), first)
		b.restart()
		Equal(t, "the silence after a restart", b.diagnostics(), silence)
		revive()
		Equal(t, "after a restart during a silence", b.diagnostics(), first)
		Equal(t, "earlier ones, once it has answered", dated(b.plant.Devices()[0].GetEarlierDiagnostics()), "")
		raisings, _ := b.counts()
		Equal(t, "events", raisings, 1)

		revive = b.inject("silent")
		Equal(t, "a second silence is as old as the first", b.diagnostics() == silence, false)
		revive()
		mend()
		Equal(t, "once it is mended", b.diagnostics(), "")
		b.inject("more-status")
		Contains(t, b.diagnostics(), "status_byte_0_bit_0 Jan")
		Equal(t, "a second fault is as old as the first", b.diagnostics() == first, false)
	})
}

// watch returns all that the journal is told during an action.
func (b *bench) watch(action func()) string {
	b.mu.Lock()
	clear(b.seen)
	b.mu.Unlock()
	action()
	b.mu.Lock()
	defer b.mu.Unlock()
	return strings.Join(slices.Sorted(maps.Keys(b.seen)), " ")
}

func (b *bench) change(edit func(*sim.Device)) { b.wire.Do(func() { edit(b.wire.Devices[0]) }) }

func setStatusBit(index int, bit byte) func(*sim.Device) {
	return func(d *sim.Device) {
		d.Additional = slices.Concat(d.Additional, make([]byte, 16))[:16]
		d.Additional[index] |= bit
	}
}

func TestWhatWasKnownStandsUntilItHasBeenReadAgain(t *testing.T) {
	t.Parallel()
	const memoryDefect = 0x02
	for name, c := range map[string]struct {
		fault string
		edit  func(*sim.Device)
		want  string
	}{
		"a memory defect":      {edit: setStatusBit(hart.Standardized0Byte, memoryDefect), want: "HEALTH_FAILURE QUALITY_GOOD"},
		"a simulated variable": {edit: setStatusBit(hart.Standardized0Byte, hart.VariableSimulation), want: "HEALTH_FUNCTION_CHECK QUALITY_UNCERTAIN"},
		"a stopped time stamp": {fault: "stale", want: "HEALTH_OUT_OF_SPECIFICATION QUALITY_UNCERTAIN"},
		"no values":            {fault: "identity-only", want: "HEALTH_FAILURE"},
		"a fixed loop current": {
			edit: func(d *sim.Device) {
				d.CurrentOn = true
				d.Status |= hart.LoopCurrentFixed
				d.Changed()
			},
			want: "HEALTH_FUNCTION_CHECK QUALITY_GOOD",
		},
	} {
		t.Run(name, func(t *testing.T) {
			onBench(t, func(t *testing.T, b *bench) {
				if c.edit != nil {
					b.change(c.edit)
				} else {
					b.inject(c.fault)
				}
				time.Sleep(2 * time.Minute)
				before := b.diagnostics()
				Equal(t, "after a restart", b.watch(b.restart), c.want)
				Equal(t, "after a reload", b.watch(b.reload), c.want)
				afterSilence := b.watch(func() {
					b.change(func(d *sim.Device) { d.Quirks.Silent = true })
					time.Sleep(5 * time.Minute)
					b.change(func(d *sim.Device) { d.Quirks.Silent = false })
					time.Sleep(time.Minute)
				})
				Equal(t, "after a silence", afterSilence, c.want)
				Equal(t, "the diagnostics", b.diagnostics(), before)
			})
		})
	}
}

func TestWhatHasBeenMendedDuringAStopIsCleared(t *testing.T) {
	t.Parallel()
	for _, fault := range []string{"more-status", "maintenance", "stale", "identity-only", "restricted"} {
		t.Run(fault, func(t *testing.T) {
			onBench(t, func(t *testing.T, b *bench) {
				mend := b.inject(fault)
				time.Sleep(time.Minute)
				Equal(t, "it has a diagnostic", b.diagnostics() != "", true)
				b.stop()
				mend()
				b.restart()
				Equal(t, "diagnostics", b.diagnostics(), "")
			})
		})
	}
}

func TestMoreStatusIsNotOKBeforeItHasBeenRead(t *testing.T) {
	onBench(t, func(t *testing.T, b *bench) {
		b.stop()
		b.change(setStatusBit(hart.Standardized0Byte, 0x02))
		Equal(t, "a defect that has come during a stop", b.watch(b.restart), "HEALTH_FAILURE HEALTH_UNSPECIFIED QUALITY_GOOD")

		b.stop()
		b.stored = nil
		b.change(func(d *sim.Device) { d.Quirks.Ignores = []hart.Command{hart.ReadAdditionalStatus} })
		Equal(t, "a device that does not give it", b.watch(b.restart), "HEALTH_UNSPECIFIED QUALITY_GOOD")
		time.Sleep(5 * time.Minute)
		Contains(t, b.diagnostics(), "more_status_unread")
	})
}

func TestADiagnosticThatWasStoredWithoutItsBeginningGetsNone(t *testing.T) {
	onBench(t, func(t *testing.T, b *bench) {
		b.inject("maintenance")
		b.stop()
		b.stored[0].GetDiagnostics()[0].Since = nil
		b.restart()
		Equal(t, "diagnostics", b.diagnostics(), "maintenance_required unknown")
	})
}
