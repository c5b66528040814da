package liveness_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/hartgate/hartgate/internal/hart"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
	"github.com/hartgate/hartgate/internal/loop/liveness"
)

var (
	now      = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)
	poll     = hart.Request{Command: hart.ReadVariables}
	identity = hart.Request{Command: hart.ReadIdentity}
	label    = hart.Request{Command: hart.ReadLabel}
)

func online() *liveness.Record {
	r := new(liveness.Record)
	r.Identified(now)
	return r
}

func miss(r *liveness.Record, attempts int) {
	for range attempts {
		r.Missed()
	}
}

// lose has a vital request fail in four attempts.
func lose(r *liveness.Record, request hart.Request, c liveness.Circumstances) liveness.Verdict {
	miss(r, 4)
	return r.RequiredLost(request, c)
}

func commands(requests []hart.Request) string {
	var numbers []uint16
	for _, r := range requests {
		numbers = append(numbers, uint16(r.Command))
	}
	return fmt.Sprint(numbers)
}

func TestWhatALostRequestMeans(t *testing.T) {
	for name, c := range map[string]struct {
		circumstances liveness.Circumstances
		attempts      int
		want          []liveness.Verdict
	}{
		"on a wire":       {liveness.Circumstances{}, 4, []liveness.Verdict{liveness.Doubtful, liveness.Gone}},
		"without retries": {liveness.Circumstances{}, 2, []liveness.Verdict{liveness.Doubtful, liveness.Doubtful, liveness.Doubtful, liveness.Gone}},
		"on a dead loop":  {liveness.Circumstances{LoopIsDead: true}, 1, []liveness.Verdict{liveness.Gone}},
		"behind a server": {liveness.Circumstances{BehindServer: true}, 1, []liveness.Verdict{liveness.MarkedBad, liveness.Gone}},
	} {
		r := online()
		for i, want := range c.want {
			miss(r, c.attempts)
			Equal(t, fmt.Sprint(name, ", verdict ", i), r.RequiredLost(poll, c.circumstances), want)
		}
	}
}

func TestAReplyEndsAllDoubt(t *testing.T) {
	r := online()
	behindServer := liveness.Circumstances{BehindServer: true}
	lose(r, poll, behindServer)
	Equal(t, "doubted and marked bad", r.IsDoubted() && r.IsMarkedBad(), true)
	r.Answered(now.Add(time.Second))
	Equal(t, "doubted or marked bad", r.IsDoubted() || r.IsMarkedBad(), false)
	Equal(t, "last seen", r.LastSeen(), now.Add(time.Second))
	Equal(t, "the next loss", lose(r, poll, behindServer), liveness.MarkedBad)
}

func TestABurstMessageEndsNoDoubt(t *testing.T) {
	r := online()
	lose(r, poll, liveness.Circumstances{})
	r.Overheard(now.Add(time.Second))
	Equal(t, "doubted", r.IsDoubted(), true)
}

func TestAnOptionalRequestCountsAgainstItsCommandOnly(t *testing.T) {
	r := online()
	for range 3 {
		miss(r, 4)
		r.OptionalLost(label, 0)
	}
	Equal(t, "misses", r.Misses(), 0)
	Equal(t, "doubted", r.IsDoubted(), true)
	Equal(t, "ignored, once another command is answered", commands(r.TakeIgnored(hart.ReadIdentity)), "[13 13 13]")
	Equal(t, "and after that", commands(r.TakeIgnored(hart.ReadIdentity)), "[]")
	r.OptionalLost(label, 0)
	Equal(t, "once the same command is answered", commands(r.TakeIgnored(hart.ReadLabel)), "[]")
	r.OptionalLost(label, 0)
	r.GoOffline(now)
	Equal(t, "when the device was gone", commands(r.TakeIgnored(hart.ReadIdentity)), "[]")
}

func TestAPollMayBeLostOnce(t *testing.T) {
	r := online()
	for _, want := range []string{"[]", "[9]"} {
		lose(r, poll, liveness.Circumstances{})
		r.Answered(now)
		Equal(t, "ignored", commands(r.TakeIgnored(hart.ReadIdentity)), want)
	}
}

func TestADeviceThatIgnoresCommand0IsCheckedWithAPoll(t *testing.T) {
	r := online()
	r.PollAnswered(poll)
	Equal(t, "at first", r.Check().Command, hart.ReadIdentity)
	lose(r, identity, liveness.Circumstances{})
	Equal(t, "then", r.Check().Command, hart.ReadVariables)
}

func TestAllPreamblesAreKeptIfOnlyTheyWork(t *testing.T) {
	r := online()
	for rescue := 1; rescue <= 4; rescue++ {
		Equal(t, "before any miss", r.NeedsAllPreambles(), false)
		miss(r, 2)
		Equal(t, "after two misses", r.NeedsAllPreambles(), true)
		r.Answered(now)
	}
	r.Answered(now)
	Equal(t, "after four rescues in a row", r.NeedsAllPreambles(), true)
}

func TestPresence(t *testing.T) {
	var r liveness.Record
	r.Doubt()
	Equal(t, "doubted while it is not online", r.IsDoubted(), false)
	Equal(t, "before its first reply", r.Identified(now), liveness.Expected)
	Equal(t, "before its second", r.Identified(now.Add(time.Hour)), liveness.Online)
	Equal(t, "online since", r.Since(), now)
	r.GoOffline(now.Add(2 * time.Hour))
	Equal(t, "before its return", r.Identified(now.Add(3*time.Hour)), liveness.Offline)
}

func TestALoopIsDeadAfterTwelveSilences(t *testing.T) {
	var s liveness.Silence
	for range 12 {
		Equal(t, "dead too soon", s.LoopIsDead(), false)
		s.Missed()
	}
	Equal(t, "dead", s.LoopIsDead(), true)
	s.Heard()
	Equal(t, "dead after a reply", s.LoopIsDead(), false)
}
