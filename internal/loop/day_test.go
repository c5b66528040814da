package loop_test

import (
	"flag"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"time"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/devices/sim"
	"github.com/hartgate/hartgate/internal/hart"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
	"github.com/hartgate/hartgate/internal/loop"
	"github.com/hartgate/hartgate/internal/loop/link"
	"github.com/hartgate/hartgate/internal/plant"
)

var daySeed = flag.Uint64("day.seed", 20261220, "seed of the day of random faults")

// Every value of the day says which device and variable it came from, and when. A float holds 24 bits exactly.
const (
	secondBits = 17
	codeBits   = 2
	twinNumber = 15 // for every device that a fault adds
)

// oracle is the journal of a plant, and checks each sample against what the devices really held.
type oracle struct {
	t     *testing.T
	began time.Time

	mu       sync.Mutex
	truths   map[string]*truth
	series   map[string]int // the device variable that each series has had
	readings int
}

// truth is the history of a simulated device.
type truth struct {
	number      int
	units       []string
	mapping     []hart.VariableCode
	former      []hart.VariableCode
	remappedAt  time.Time
	cachedUntil time.Time
	goodAt      time.Time
}

// adopt gives a device its values. Every other one has two sensors of the same unit.
func (o *oracle) adopt(d *sim.Device, number int) {
	if number%2 == 1 {
		d.Variables[1].Unit, d.Variables[1].Class = d.Variables[0].Unit, d.Variables[0].Class
	}
	known := &truth{number: number, mapping: d.Mapping}
	for code, v := range d.Variables {
		known.units = append(known.units, hart.LookupUnit(v.Unit, v.Class).Symbol)
		d.Variables[code].Signal = func(at time.Time) float64 {
			return float64((number<<codeBits|code)<<secondBits | int(at.Sub(o.began).Seconds()))
		}
	}
	o.truths[d.Identity.ID.String()] = known
}

// follow notes what the faults have just done to the devices.
func (o *oracle) follow(wire *sim.Loop) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for _, d := range wire.Devices {
		known := o.truths[d.Identity.ID.String()]
		if known == nil {
			o.adopt(d, twinNumber)
			continue
		}
		if !slices.Equal(d.Mapping, known.mapping) {
			known.former, known.mapping, known.remappedAt = known.mapping, d.Mapping, time.Now()
		}
		if !d.Quirks.CachedAt.IsZero() {
			known.cachedUntil = time.Now().Add(10 * time.Minute)
		}
	}
}

func (o *oracle) Append(record *pb.Record) {
	o.mu.Lock()
	defer o.mu.Unlock()
	reading := record.GetReading()
	for _, v := range reading.GetVariables() {
		if v.Value == nil {
			continue
		}
		lie := o.judge(reading, v)
		if lie != "" {
			o.t.Errorf("at %s, %s gave %v: %s", time.Since(o.began), reading.GetDeviceId(), v, lie)
		}
	}
}

func (o *oracle) judge(reading *pb.Reading, v *pb.Variable) string {
	const (
		transit = 5 * time.Second
		// A stopped time stamp shows after two of its steps.
		cacheNoticed = 70 * time.Second
		// With the flag stuck on, a variable that is read by its own code keeps its old slot until the next check.
		remapNoticed = 90 * time.Second
	)
	known, at, bits := o.truths[reading.GetDeviceId()], reading.GetTime().AsTime(), int(v.GetValue())
	code, age := bits>>secondBits&(1<<codeBits-1), at.Sub(o.began)-time.Duration(bits&(1<<secondBits-1))*time.Second
	slot := slices.Index(hart.DynamicNames[:], v.GetSlot())
	holds := func(mapping []hart.VariableCode) bool { return slot < len(mapping) && int(mapping[slot]) == code }
	series := fmt.Sprint(reading.GetDeviceId(), v.GetName(), v.GetUnit())
	if _, begun := o.series[series]; !begun {
		o.series[series] = code
	}
	good := v.GetQuality() == pb.Quality_QUALITY_GOOD
	switch {
	case float64(bits) != v.GetValue() || bits>>(secondBits+codeBits) != known.number:
		return "it is not this device's value"
	case v.GetUnit() != known.units[code]:
		return "it is in another unit"
	case o.series[series] != code:
		return "its series is another variable's"
	case v.GetName() != v.GetSlot() && v.GetName() != hart.VariableCode(code).Name():
		return "it has another variable's name"
	case !holds(known.mapping) && (at.Sub(known.remappedAt) > remapNoticed || !holds(known.former)):
		return "it is not in that slot"
	case good && (age < 0 || age > cacheNoticed || age > transit && at.After(known.cachedUntil)):
		return fmt.Sprint("it is good, and ", age, " old")
	}
	if good && slot == 0 {
		known.goodAt = at
		o.readings++
	}
	return ""
}

// TestADayOfRandomFaults keeps two faults going at a time for a day, on three kinds of port. Every
// value must be one that this very variable held, and no device that can answer may go unread.
func TestADayOfRandomFaults(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		medium link.Medium
		lasts  time.Duration
	}{"serial": {link.Serial, 12 * time.Hour}, "device server": {link.SerialOverTCP, 7 * time.Hour}, "HART-IP": {link.HARTIPOverTCP, 5 * time.Hour}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			devices := sim.Transmitters(8, 0x100)
			run(t, devices, func(r *rig) { playFaults(r, devices, c.medium, c.lasts) })
		})
	}
}

func playFaults(r *rig, devices []*sim.Device, medium link.Medium, lasts time.Duration) {
	const starvation = 3 * time.Minute
	// These keep one device, or all, from giving good values.
	disabling := []string{
		"silent", "swap", "replace", "busy", "late", "malfunction", "jam", "unplug", "restricted", "minimal", "fixed-slots", "stale", "no-pv", "identity-only", "short-frames",
	}
	if !medium.IsWire() {
		disabling = append(disabling, "short-identity") // a sub-device has no poll address to be asked at
	}
	// The first would defeat the values' signature, and the second the large batches that keep the test quick.
	kinds := slices.DeleteFunc(slices.Clone(sim.FaultKinds), func(k sim.FaultKind) bool { return k.Name == "ff-data" || k.Name == "batches" })
	random := rand.New(rand.NewPCG(*daySeed, uint64(medium)))
	o := &oracle{t: r.t, began: time.Now(), truths: map[string]*truth{}, series: map[string]int{}}
	for i, d := range devices {
		o.adopt(d, i)
	}
	r.config.Endpoint.Medium, r.wire.OnExchange, r.wire.Line.Batch = medium, nil, 32
	if !medium.IsWire() {
		r.config.Addresses = []hart.PollAddress{0}
	}
	state := plant.New("test", nil, o, slog.New(slog.DiscardHandler))
	state.AddLoop(r.config, nil)
	r.onReport = func(report loop.DeviceReport) { state.DeviceChanged(report) }
	r.start(2 * time.Minute)

	var deck []sim.FaultKind
	dealt := 0
	for time.Since(o.began) < lasts && !r.t.Failed() {
		var ends []func()
		var names []string
		excused := map[*sim.Device]bool{}
		for _, i := range random.Perm(len(devices))[:2] {
			if len(deck) == 0 {
				deck = slices.Clone(kinds)
				random.Shuffle(len(deck), func(a, b int) { deck[a], deck[b] = deck[b], deck[a] })
			}
			kind, d := deck[0], devices[i]
			deck, dealt = deck[1:], dealt+1
			if kind.Name == "stale" && d.Identity.Revision < 7 {
				d = devices[0] // only HART 7 has a time stamp
			}
			if slices.Contains(names, kind.Name) || slices.Contains(names, fmt.Sprint(d.Identity.ID)) {
				continue
			}
			end, err := r.wire.Inject(sim.Fault{Kind: kind, Address: d.Address})
			Must(r.t, err)
			r.wire.Do(func() { o.follow(r.wire) })
			ends, names = append(ends, end), append(names, kind.Name, fmt.Sprint(d.Identity.ID))
			for _, other := range devices {
				// An I/O system's stale data flag holds for every device that shows no time stamp.
				spreads := !kind.Device || kind.Name == "stale" && !medium.IsWire()
				excused[other] = excused[other] || slices.Contains(disabling, kind.Name) && (other == d || spreads)
			}
		}
		check := func(when string) {
			o.mu.Lock()
			defer o.mu.Unlock()
			for _, d := range devices {
				if since := time.Since(o.truths[d.Identity.ID.String()].goodAt); !excused[d] && since > starvation {
					r.t.Errorf("%s has gone unread for %s", d.Identity.ID, since)
				}
			}
			if r.t.Failed() {
				r.t.Logf("%s %v, at %s", when, names, time.Since(o.began))
			}
		}
		for range 1 + random.IntN(6) {
			time.Sleep(time.Minute)
			check("during")
		}
		for _, end := range slices.Backward(ends) {
			end()
		}
		r.wire.Do(func() { o.follow(r.wire) })
		clear(excused)
		time.Sleep(starvation + time.Second)
		check("after")
	}
	Equal(r.t, "every kind of fault has been dealt", dealt >= len(kinds), true)
	o.mu.Lock()
	defer o.mu.Unlock()
	r.t.Logf("%d faults, %d good readings", dealt, o.readings)
}
