package schedule_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/hartgate/hartgate/internal/devices"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
	"github.com/hartgate/hartgate/internal/loop/schedule"
)

var (
	start = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)
	level = devices.Point{Name: "level", Slot: "pv"}
	temp  = devices.Point{Name: "temperature", Slot: "sv"}
	spare = devices.Point{Name: "wear"}
	extra = devices.Point{Name: "variable_7", Optional: true}
)

func after(seconds float64) time.Time {
	return start.Add(time.Duration(seconds * float64(time.Second)))
}

func every(seconds time.Duration) schedule.Interval { return schedule.Interval(seconds * time.Second) }

func named(name string, interval schedule.Interval) schedule.Rates {
	return schedule.Rates{Variables: map[string]schedule.Interval{name: interval}}
}

// served is a plan whose variables have all been read at the start.
func served(rates []schedule.Rates, points ...devices.Point) *schedule.Plan {
	p := new(schedule.Plan)
	p.Update(points, rates, start)
	for _, point := range points {
		p.Served(point.Name, start, start)
	}
	return p
}

func TestTheNarrowestIntervalHolds(t *testing.T) {
	const never = time.Hour
	for name, c := range map[string]struct {
		point        devices.Point
		device, loop schedule.Rates
		want         time.Duration
	}{
		"no setting":                     {point: level, want: 250 * time.Millisecond},
		"the loop's":                     {point: level, loop: schedule.Rates{Interval: every(5)}, want: 5 * time.Second},
		"the loop's for the slot":        {point: level, loop: named("pv", every(2)), want: 2 * time.Second},
		"the device's before the loop's": {level, schedule.Rates{Interval: every(7)}, named("level", every(2)), 7 * time.Second},
		"a device that is off":           {level, schedule.Rates{Interval: schedule.Off}, named("level", every(2)), never},
		"a variable in no slot":          {point: spare, loop: schedule.Rates{Interval: every(5)}, want: time.Minute},
		"the same, by name":              {point: spare, loop: named("wear", every(5)), want: 5 * time.Second},
		"an optional variable":           {point: extra, loop: schedule.Rates{Interval: every(5)}, want: never},
		"an optional one, by name":       {point: extra, loop: named("variable_7", every(5)), want: 5 * time.Second},
	} {
		p := served([]schedule.Rates{c.device, c.loop}, c.point)
		Equal(t, name, p.UntilDue(start, never), c.want)
	}
}

func TestAVariableKeepsItsPhaseUnlessItIsVeryLate(t *testing.T) {
	for readAt, dueAt := range map[float64]float64{11: 20, 18: 23} {
		p := served([]schedule.Rates{{Interval: every(10)}}, level)
		p.Served("level", after(readAt), after(readAt))
		Equal(t, fmt.Sprint("due after a reading at ", readAt), start.Add(p.UntilDue(start, time.Hour)), after(dueAt))
	}
}

func TestLatenessCountsInIntervals(t *testing.T) {
	quick := served([]schedule.Rates{{Interval: every(1)}}, level)
	slow := served([]schedule.Rates{{Interval: every(10)}}, temp, spare)
	quick.Served("level", after(11), after(11))
	quickClaim, _ := quick.Claims(after(12))
	slowClaim, spareClaim := slow.Claims(after(12))
	Equal(t, "half a second in one beats two in ten", quickClaim.Beats(slowClaim), true)
	Equal(t, "the other way round", slowClaim.Beats(quickClaim), false)
	Equal(t, "a spare variable that is not due", spareClaim, schedule.Claim{})
}

func TestARequestTakesWhatWouldSoonBeDue(t *testing.T) {
	p := served([]schedule.Rates{named("pv", every(10)), named("sv", every(14))}, level, temp, spare)
	Equal(t, "at 10 s", fmt.Sprint(p.Wanted(after(10), "level")), "[level temperature]")
	Equal(t, "for the other variable", fmt.Sprint(p.Wanted(after(14), "temperature")), "[temperature level]")
	Equal(t, "a spare one comes last", fmt.Sprint(p.Wanted(after(60), "")), "[level temperature wear]")
	Equal(t, "until it has missed a turn", fmt.Sprint(p.Wanted(after(121), "")), "[wear level temperature]")
}

func TestBurstsStandInForPolls(t *testing.T) {
	p := served([]schedule.Rates{named("sv", every(10))}, level, temp)
	burst := []devices.Variable{{Name: "level"}, {Name: "temperature"}, {Name: "unplanned"}}
	Equal(t, "values kept before the interval is up", len(p.TakeBurst(burst, after(1))), 1)
	Equal(t, "due while bursts come", p.HasDue(after(3.9)), false)
	Equal(t, "due once they stop", p.HasDue(after(4)), true)
	Equal(t, "values kept after the interval", len(p.TakeBurst(burst, after(10))), 2)
}

func TestANewLayoutForgetsThePlan(t *testing.T) {
	rates := []schedule.Rates{{Interval: every(10)}}
	for layout, isForgotten := range []bool{false, true} {
		p := served(rates, level)
		p.Hold(&devices.Poll{})
		p.UseLayout(uint64(layout))
		p.Update([]devices.Point{level}, rates, after(1))
		Equal(t, "due at once", p.HasDue(after(1)), isForgotten)
		Equal(t, "the held poll is dropped", p.TakeHeld() == nil, isForgotten)
	}
}

func TestADeviceIsGreetedAgainOnlyIfItHasGivenAValueOrAfterAPause(t *testing.T) {
	var p schedule.Plan
	returns := func(seconds float64) bool {
		p.Stop()
		p.Start(after(seconds))
		return p.WantsFirstValue()
	}
	Equal(t, "at first", returns(0), true)
	Equal(t, "without a value", returns(10), false)
	Equal(t, "ten minutes later", returns(600), true)
	p.NoteRead(after(601))
	Equal(t, "after a value", returns(610), true)
}

func TestVariablesInOneRequestShareItsCost(t *testing.T) {
	p := served([]schedule.Rates{named("pv", every(1)), named("sv", every(4))}, level, temp, spare)
	costOf := func(poll devices.Poll) time.Duration {
		return time.Duration(1+len(poll.Names)) * 250 * time.Millisecond
	}
	for most, want := range map[int]float64{2: 0.5 + 0.25/4, 1: 0.5 + 0.5/4} {
		pollFor := func(names []string) devices.Poll { return devices.Poll{Names: names[:min(len(names), most)]} }
		Equal(t, fmt.Sprint("demand with ", most, " to a request"), p.Demand(start, pollFor, costOf), want)
	}
}
