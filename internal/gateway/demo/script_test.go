package demo

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/devices/sim"
	"github.com/hartgate/hartgate/internal/hart"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
)

// rehearsal plays the script by a clock of its own, from where the past ends.
type rehearsal struct {
	*Plant
	t          *testing.T
	script     *script
	began, now time.Time
}

func rehearse(t *testing.T) *rehearsal {
	t.Helper()
	t.Parallel()
	began := time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC)
	p, err := newPlant(began)
	Must(t, err)
	_, err = p.exchange()
	Must(t, err)
	return &rehearsal{Plant: p, t: t, script: p.newScript(began), began: began, now: began}
}

func (r *rehearsal) state() [4]string {
	return [...]string{
		fmt.Sprint("damping ", r.tank.Get("pv_damping")), fmt.Sprint("range ", r.tank.Get("pv_upper_range")),
		fmt.Sprint("silent ", r.tank.Quirks.Silent), fmt.Sprint("devices ", r.points[0].Identity.ID, " ", r.points[1].Identity.ID),
	}
}

// play lets time pass, and lists the changes that begin with a word.
func (r *rehearsal) play(d time.Duration, word string) string {
	var changes []string
	for end := r.now.Add(d); r.now.Before(end); {
		r.now = r.now.Add(time.Second)
		before := r.state()
		Must(r.t, r.script.advance(r.now))
		for i, after := range r.state() {
			if after != before[i] && strings.HasPrefix(after, word) {
				changes = append(changes, fmt.Sprint(r.now.Sub(r.began), " ", after))
			}
		}
	}
	return strings.Join(changes, ", ")
}

func (r *rehearsal) use(d *sim.Device) {
	r.effluent.OnExchange(&sim.Exchange{Time: r.now, Device: d, Request: hart.Request{Command: hart.ReadLabel}})
}

func TestThingsKeepHappening(t *testing.T) {
	Equal(t, "changes", rehearse(t).play(15*time.Minute, ""),
		"40s damping 5, 3m0s silent true, 3m45s silent false, 7m40s damping 2, 13m0s silent true, 13m45s silent false, 14m40s damping 5")
}

func TestTheKeypadLeavesAUsersSettingAlone(t *testing.T) {
	r := rehearse(t)
	Must(t, r.tank.Set("pv_damping", profile.Number(9)))
	Equal(t, "with the damping written", r.play(time.Minute, ""), "40s range 4.5")
	Must(t, r.tank.Set("pv_damping", profile.Number(2)))
	Must(t, r.tank.Set("pv_upper_range", profile.Number(4)))
	r.play(time.Hour, "")
	Equal(t, "with both written", r.state()[0]+", "+r.state()[1], "damping 2, range 4")
}

func TestNothingHappensWhileADeviceIsBeingChanged(t *testing.T) {
	r := rehearse(t)
	r.points[0].Address = 3
	for range 60 {
		r.use(r.points[1])
		Equal(t, "changes", r.play(5*time.Second, ""), "")
	}
	Equal(t, "afterwards", r.play(time.Minute, "devices"), "5m5s devices fb07000311 61e4000312")
}

func TestTheNextSpareComesOnceAddressZeroIsFree(t *testing.T) {
	r := rehearse(t)
	restore := func(d *sim.Device, address hart.PollAddress) {
		d.Address = address
		d.Changed()
	}
	Equal(t, "while the first waits", r.play(time.Hour, "devices"), "")
	restore(r.points[0], 3)
	Equal(t, "after the first", r.play(time.Minute, "devices"), "1h0m10s devices fb07000311 61e4000312")
	restore(r.points[1], 4)
	Equal(t, "after the second", r.play(time.Hour, "devices"), "1h30m1s devices fb07000313 61e4000312")
}

func TestADeviceWithAFreshChangeIsBackedUpBeforeItFails(t *testing.T) {
	r := rehearse(t)
	r.points[0].Address = 3
	r.points[1].Changed()
	Equal(t, "exchanges", r.play(time.Hour, "devices"), "2m1s devices fb07000311 61e4000312")
}
