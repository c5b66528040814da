package discovery_test

import (
	"testing"
	"time"

	"github.com/hartgate/hartgate/internal/hart"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
	"github.com/hartgate/hartgate/internal/loop/discovery"
)

var (
	now   = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)
	later = now.Add(time.Second)
)

// witness is a device that tells an address, or cannot if that is nil.
type witness struct{ address *hart.PollAddress }

func (w witness) AskAddress() bool                      { return w.address != nil }
func (w witness) AddressPending() bool                  { return false }
func (w witness) PollAddress() (hart.PollAddress, bool) { return *w.address, true }

func atAddressOne() *discovery.Location {
	w := new(discovery.Location)
	w.AnsweredAt(1, false)
	return w
}

func TestADeviceThatIsMissedIsAskedWhereItIs(t *testing.T) {
	w := atAddressOne()
	device := witness{new(hart.PollAddress(9))}
	Equal(t, "after a probe elsewhere", w.Missed(2, true, now), discovery.Nothing)
	Equal(t, "after a probe of its address", w.Missed(1, true, now), discovery.CheckAlive)
	w.Advance(device, now, false)
	Equal(t, "until it has been seen", w.Advance(device, now, false), discovery.Nothing)
	w.Advance(device, later, false)
	Equal(t, "once it has told", w.Advance(device, later, false), discovery.Report)
	Equal(t, "it is there", w.IsSettledAt(9), true)
}

func TestADeviceThatCannotTellItsAddressIsScannedFor(t *testing.T) {
	for name, isVacant := range map[string]bool{"nothing is at its address": true, "another is": false} {
		w := atAddressOne()
		w.Missed(1, isVacant, now)
		Equal(t, name+", first", w.Advance(witness{}, later, false), discovery.Scan)
		Equal(t, name+", during the scan", w.Advance(witness{}, later, true), discovery.Nothing)
		Equal(t, name+", after it", w.Advance(witness{}, later, false), discovery.Report)
		Equal(t, name+", its address is unknown", w.Address() == nil, isVacant)
	}
}

func TestASecondAddressCountsOnlyOnceTheFirstIsSilent(t *testing.T) {
	w := atAddressOne()
	Equal(t, "a reply elsewhere", w.AnsweredAt(2, true), discovery.CheckAddress)
	w.AnsweredAt(1, true)
	Equal(t, "while the first answers", w.IsSettledAt(1), true)
	w.AnsweredAt(2, true)
	Equal(t, "silence at the first", w.Missed(1, true, now), discovery.Report)
	Equal(t, "it has moved", w.IsSettledAt(2), true)
}

func TestADeviceThatSharesItsAddressIsNotQuestionedForTheOthersReply(t *testing.T) {
	w := atAddressOne()
	w.SetShared(true)
	Equal(t, "the other answers", w.Missed(1, false, now), discovery.Nothing)
	Equal(t, "nothing answers", w.Missed(1, true, now), discovery.CheckAlive)
}

func TestAnAbsentDeviceIsHurriedByItsBurstsAndWaitedForWhileBusy(t *testing.T) {
	var a discovery.Absence
	a.Begin(now)
	a.NoteOverheard(later)
	Equal(t, "just after it was given up", a.IsUrgent(), false)
	heard := now.Add(6 * time.Second)
	a.NoteOverheard(heard)
	Equal(t, "later", a.IsDue(heard), true)
	Equal(t, "asked again when busy", a.NoteBusy(heard), true)
	Equal(t, "at once", a.IsDue(heard), false)
	Equal(t, "after ten seconds of that", a.NoteBusy(heard.Add(10*time.Second)), false)
}

func reply(command hart.Command, data string) hart.Reply {
	return hart.Reply{Command: command, Data: Hex(data)}
}

func TestAListingReadsTheCountAndThenEachEntry(t *testing.T) {
	var l discovery.Listing
	Equal(t, "the first command", l.Request().Command, 74)
	l.Answered(reply(74, "01 01 01 0003"), now) // the I/O system counts itself
	Equal(t, "the next request", string(l.Request().Data), "\x00\x01")
	refused := l.Answered(hart.Reply{Command: 84, Code: hart.InvalidSelection}, now)
	Equal(t, "a refused entry", refused, discovery.Listed{})
	last := l.Answered(reply(84, "0002 01 05 0026 2601000007 07"), now)
	Equal(t, "the route", last.Device.Route, hart.Route{Card: 1, Channel: 5})
	Equal(t, "it is over, without a problem", last.IsOver && last.Problem == "", true)
	Equal(t, "the next listing", l.Due(), now.Add(time.Minute))
}

func TestAListThatCannotBeReadIsAskedForMoreAndMoreSeldom(t *testing.T) {
	var l discovery.Listing
	for _, minutes := range []time.Duration{1, 2, 4, 8, 10, 10} {
		Equal(t, "the problem", l.Unanswered(now).Problem, "command 74 gets no reply")
		Equal(t, "the next listing", l.Due(), now.Add(minutes*time.Minute))
	}
	l.Answered(reply(74, "01 01 01 0100"), now)
	Equal(t, "over after one silent entry", l.Unanswered(now).IsOver, false)
	Equal(t, "after two", l.Unanswered(now).Problem, "command 84 gets no reply")
}
