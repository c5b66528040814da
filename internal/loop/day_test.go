package loop_test

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/hartgate/hartgate/internal/devices"
	"github.com/hartgate/hartgate/internal/hart"
	"github.com/hartgate/hartgate/internal/loop"
	"github.com/hartgate/hartgate/internal/sim"
	. "github.com/hartgate/hartgate/internal/testkit"
)

// TestADayOfRandomFaults keeps two faults going at a time for a day. No value may
// reach the wrong device or variable, and no device that can answer may go unread.
func TestADayOfRandomFaults(t *testing.T) {
	const (
		seed       = 20261220
		starvation = 3 * time.Minute
	)
	// These keep one device, or all, from giving good values.
	disabling := []string{"silent", "swap", "busy", "late", "malfunction", "jam", "unplug"}
	// These would defeat the signature of the values, or the batches that keep the test quick.
	left := []string{"ff-data", "batches"}
	plant := transmitters(8)
	run(t, plant, func(r *rig) {
		random := rand.New(rand.NewPCG(seed, 0))
		r.wire.OnExchange, r.wire.Line.Batch, r.config.Link.Latency = nil, 32, 300*time.Millisecond
		goodAt, readings := map[hart.DeviceID]time.Time{}, 0
		r.onReport = func(report loop.DeviceReport) {
			for _, v := range report.Read {
				if v.HasValue && v.Value != signature(report.ID, slices.Index(hart.DynamicNames[:], v.Name)) {
					t.Errorf("%s: %s of %s is %v", time.Now(), v.Name, report.ID, v.Value)
				}
				if v.Name == "pv" && v.Quality == devices.Good {
					goodAt[report.ID] = v.Time
					readings++
				}
			}
		}
		r.start(2 * time.Minute)

		seen := map[string]bool{}
		for began := time.Now(); time.Since(began) < 24*time.Hour && !t.Failed(); {
			var ends []func()
			var names []string
			excused := map[*sim.Device]bool{}
			for _, i := range random.Perm(len(plant))[:2] {
				kind := sim.FaultKinds[random.IntN(len(sim.FaultKinds))]
				if slices.Contains(left, kind.Name) || slices.Contains(names, kind.Name) {
					continue
				}
				end, err := r.wire.Inject(sim.Fault{Kind: kind, Address: plant[i].Address})
				Must(t, err)
				r.wire.Do(func() { sign(r.wire.Devices[len(plant):]...) })
				ends, names, seen[kind.Name] = append(ends, end), append(names, kind.Name), true
				for _, d := range plant {
					excused[d] = excused[d] || slices.Contains(disabling, kind.Name) && (d == plant[i] || !kind.Device)
				}
			}
			check := func(when string) {
				r.locked(func() {
					for _, d := range plant {
						if since := time.Since(goodAt[d.Identity.ID]); !excused[d] && since > starvation {
							t.Errorf("%s %v at %s: %s has gone unread for %s", when, names, time.Since(began), d.Identity.ID, since)
						}
					}
				})
			}
			for range 1 + random.IntN(6) {
				time.Sleep(time.Minute)
				check("during")
			}
			for _, end := range slices.Backward(ends) {
				end()
			}
			clear(excused)
			time.Sleep(starvation + time.Second)
			check("after")
		}
		Equal(t, "kinds of fault injected", len(seen), len(sim.FaultKinds)-len(left))
		r.locked(func() { t.Logf("%d readings, %d times offline", readings, r.offlines) })
	})
}
