package devices_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/hartgate/hartgate/internal/devices"
	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/hart"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
)

var now = time.Date(2026, 12, 20, 12, 0, 0, 0, time.UTC)

// bench feeds an instrument replies written out as bytes.
type bench struct {
	*devices.Instrument
	clock *time.Time
}

// plain is a device without a profile that has refused command 50.
func plain(revision uint8) bench {
	b := found(revision, 3)
	b.hears(hart.Request{Command: 50}, "4000")
	return b
}

// mapped is one that has answered it, and has the device variables from 0 to last.
func mapped(revision, last uint8, mapping string) bench {
	b := found(revision, last)
	b.hears(hart.Request{Command: 50}, "0000"+mapping)
	return b
}

func found(revision, last uint8) bench {
	identity := hart.Identity{ID: hart.DeviceID{0x26, 1}, Revision: revision, HasCounter: revision > 5, LastVariable: last}
	return bench{devices.NewInstrument(profile.Builtin(), identity, 0, now), new(now)}
}

func (b bench) wait(d time.Duration) {
	*b.clock = b.clock.Add(d)
	b.Reopen(*b.clock)
}

// hears takes a reply from its status bytes on.
func (b bench) hears(request hart.Request, reply string) string {
	var out []string
	for _, v := range b.Absorb(request, hart.Frame{Kind: hart.ACK, Command: uint8(request.Command), Data: Hex(reply)}.Reply(), *b.clock) {
		value := "none"
		if v.HasValue {
			value = fmt.Sprint(v.Value)
		}
		out = append(out, fmt.Sprintf("%s=%s %s %s", v.Name, value, v.Unit.Symbol, [...]string{"good", "uncertain", "bad"}[v.Quality]))
	}
	return strings.Join(out, ", ")
}

// poll asks for the named variables, or for those in the slots.
func (b bench) poll(names ...string) hart.Request {
	if len(names) == 0 {
		names = hart.DynamicNames[:]
	}
	return b.Poll(names).Request
}

func (b bench) asks() string {
	return fmt.Sprintf("%d %X", b.poll().Command, b.poll().Data)
}

func (b bench) diagnostics(atAddressZero bool) string {
	var out []string
	for _, d := range b.Describe(atAddressZero).Diagnostics {
		out = append(out, d.Code+":"+"-MSCF"[d.Category:d.Category+1])
	}
	return strings.Join(out, " ")
}

func TestQualityWithCommand9(t *testing.T) {
	for reply, want := range map[string]string{
		"0000 00 F6 51 3B 40E051EC C0": "pv=7.01 pH good",
		"0000 00 F6 51 3B 40E051EC E0": "pv=7.01 pH good",      // at a limit, which is told apart
		"0000 00 00 51 3B 40E051EC C0": "",                     // a device variable, which nothing shows to be the PV
		"0000 00 F6 51 3B 40E051EC 40": "pv=7.01 pH uncertain", // poor accuracy
		"0000 00 F6 51 3B 40E051EC 80": "pv=7.01 pH uncertain", // manual
		"0800 00 F6 51 3B 40E051EC C0": "pv=7.01 pH uncertain", // update failure
		"0001 00 F6 51 3B 40E051EC C0": "pv=7.01 pH uncertain", // out of limits
		"0080 00 F6 51 3B 40E051EC C0": "pv=7.01 pH uncertain", // malfunction
		"0000 00 F6 51 3B 40E051EC 00": "pv=7.01 pH bad",
		"0000 00 F6 51 3B 7FA00000 C0": "pv=none pH bad",
		"0000 00 F6 51 3B 7F800000 C0": "pv=none pH bad",
		"0000 00 F6 54 AA 3F800000 C0": "pv=1 nA good",
		"0000 00 F6 51 F4 3F800000 C0": "pv=1 code 244 good",
		"0000 00 F7 51 3B 40E051EC C0": "", // another variable than the one asked for
		"0000 00 F6 00 FA 00000000 30": "", // not provided
	} {
		b := plain(7)
		Equal(t, reply, b.hears(b.poll("pv"), reply), want)
	}
}

func TestTheLoopCurrentIsReadByCommand2AndOnlyWhenNamed(t *testing.T) {
	for _, revision := range []uint8{5, 7} {
		b := plain(revision)
		all, err := b.Resolve(nil)
		Must(t, err)
		Equal(t, "among all variables", strings.Contains(strings.Join(all, " "), "loop_current"), false)
		request := b.poll("loop_current")
		Equal(t, "the command", request.Command, 2)
		Equal(t, "12 mA at 50 %", b.hears(request, "0008 41400000 42480000"), "loop_current=12 mA good")
		Equal(t, "with the PV out of limits", b.hears(request, "0001 41A40000 42CE0000"), "loop_current=20.5 mA uncertain")
		Equal(t, "not a number", b.hears(request, "0000 7FA00000 7FA00000"), "loop_current=none mA bad")
	}
}

func TestQualityWithCommand3(t *testing.T) {
	const values = "40800000 07 40200000 20 41AC0000"
	for status, want := range map[string]string{
		"0008": "pv=2.5 bar good, sv=21.5 °C good",
		"0001": "pv=2.5 bar uncertain, sv=21.5 °C good",
		"0002": "pv=2.5 bar good, sv=21.5 °C uncertain",
		"0080": "pv=2.5 bar bad, sv=21.5 °C bad",
	} {
		b := plain(5)
		Equal(t, status, b.hears(b.poll(), status+values), want)
	}
}

func TestTheWayOfAskingFollowsTheDevice(t *testing.T) {
	b := plain(7)
	Equal(t, "HART 7", b.asks(), "9 F6F7F8F9")
	b.hears(b.poll(), "0000 00 F6 41 07 40200000 C0  F7 40 20 41AC0000 C0  F8 00 FA 7FA00000 30  F9 00 FA 7FA00000 30 00000000")
	Equal(t, "a second opinion on the unused slots", fmt.Sprint(b.poll("tv").Command), "3")
	b.hears(b.poll("tv"), "0000 40800000 07 40200000 20 41AC0000")
	Equal(t, "without the unused slots", b.asks(), "9 F6F7")
	b.hears(b.poll(), "0500")
	Equal(t, "after too few bytes", b.asks(), "9 F6F7F6F6")
	b.hears(b.poll(), "4000")
	Equal(t, "after code 64", b.asks(), "3 ")
	Equal(t, "a unit that needs a classification", b.hears(b.poll(), "0000 40800000 AA 3F800000 20 41AC0000"), "")
	Equal(t, "once that is read", b.hears(hart.Request{Command: 8}, "0000 55 40 FA FA"), "pv=1 MΩ uncertain, sv=21.5 °C uncertain")
	Equal(t, "an error spoils what has no other way", b.hears(b.poll(), "0600"), "sv=none °C bad")
	Equal(t, "and then the PV", b.hears(b.poll(), "0600"), "pv=none MΩ bad")

	Equal(t, "ready before command 50", found(6, 3).Ready(), false)
	b = mapped(6, 3, "02 00 FA FA")
	Equal(t, "HART 6", b.asks(), "9 0200")
	Equal(t, "dynamic variables in place of those asked for", b.hears(b.poll(), "0E00 00 02 41 07 40200000 C0  00 40 20 41AC0000 C0"), "")
	Equal(t, "after that", b.asks(), "3 ")
}

const (
	pressure    = " 41 07 40200000 C0 " // 2.5 bar, good
	temperature = " 40 20 41AC0000 C0 " // 21.5 °C, good
	zeros       = " 00 00 00 00000000 00 "
)

func TestAValueNeedsEvidenceForItsSlot(t *testing.T) {
	for name, c := range map[string]struct {
		device      bench
		reply, want string
	}{
		"own codes in another order":   {mapped(7, 1, "00 01 FA FA"), "00 01" + temperature + "00" + pressure, "pv=2.5 bar good, sv=21.5 °C good"},
		"own codes without a mapping":  {plain(7), "00 01" + temperature + "00" + pressure, ""},
		"zeros where code 0 is due":    {mapped(6, 1, "01 00 FA FA"), "00 01" + temperature + zeros, "pv=21.5 °C good"},
		"command 3 padded with zeros":  {plain(5), "40800000 07 40200000 00 00000000 00 00000000", "pv=2.5 bar good"},
		"padded with ones":             {plain(5), "40800000 07 40200000 FF FFFFFFFF", "pv=2.5 bar good"},
		"padded with the unit none":    {plain(5), "40800000 07 40200000 FB 00000000", "pv=2.5 bar good"},
		"a plain zero in a used slot":  {mapped(5, 0, "00 01 FA FA"), "40800000 07 40200000 FB 00000000", "pv=2.5 bar good, sv=0  good"},
		"command 50 padded with zeros": {mapped(7, 1, "00 00 00 00"), "00 00" + pressure + "F7" + temperature, "pv=2.5 bar good, sv=21.5 °C good"},
		"a value in an unused slot":    {mapped(5, 0, "00 FA FA FA"), "40800000 07 40200000 20 41AC0000", "pv=2.5 bar good"},
	} {
		Equal(t, name, c.device.hears(c.device.poll(), "0000"+c.reply), c.want)
	}
}

func TestQualityNeverRisesWhileTheStatusIsHidden(t *testing.T) {
	const withStatus, without = "0000 00 00" + pressure + "01 40 20 41AC0000 00", "0000 40800000 07 40200000 20 41AC0000"
	for refusal, want := range map[string]string{"1000": "pv=2.5 bar uncertain, sv=21.5 °C bad", "4000": "pv=2.5 bar uncertain, sv=21.5 °C bad"} {
		b := mapped(6, 1, "00 01 FA FA")
		b.hears(b.poll(), withStatus)
		for _, pause := range []time.Duration{2, 4, 8, 16, 20, 20} {
			b.hears(b.poll(), refusal)
			Equal(t, "after "+refusal, b.hears(b.poll(), without), want)
			b.wait(pause*time.Second - time.Millisecond)
			Equal(t, "within the pause", b.asks(), "3 ")
			b.wait(time.Millisecond)
			Equal(t, "after the pause", b.asks(), "9 0001")
		}
		Equal(t, "in the end", b.hears(b.poll(), withStatus), "pv=2.5 bar good, sv=21.5 °C bad")
	}

	b := mapped(6, 1, "00 01 FA FA")
	b.hears(b.poll(), "1000")
	b.hears(b.poll(), without)
	Equal(t, "with a status never seen", b.hears(hart.Request{Command: 8}, "0000 41 40 FA FA"), "pv=2.5 bar uncertain, sv=21.5 °C uncertain")
	Equal(t, "diagnostics", b.diagnostics(false), "variable_status_hidden:-")

	b = mapped(7, 0, "00 FA FA FA")
	b.hears(hart.Request{Command: 48}, "0010 000000000000 00 00 01")
	for range 3 {
		b.hears(hart.Request{Command: 48}, "1010")
	}
	Equal(t, "simulated, with command 48 refused", b.hears(b.poll(), "0010 00 F6"+pressure), "pv=2.5 bar uncertain")
}

func TestAStatusThatCannotBeMatchedStillSpeaksAgainstAValue(t *testing.T) {
	b := plain(7)
	b.hears(hart.Request{Command: 8}, "0000 41 40 FA FA")
	for status, want := range map[string]string{"00": "bad", "40": "uncertain", "C0": "good"} {
		b.wait(3 * time.Second)
		b.hears(b.poll("pv", "sv"), "0000 00 00"+pressure+"01 40 20 41AC0000"+status)
		Equal(t, "by command 3", b.hears(b.poll("pv", "sv"), "0000 40800000 07 40200000 20 41AC0000"), "pv=2.5 bar good, sv=21.5 °C "+want)
	}
}

func TestAJumpIsCheckedAgainstTheMappingWhileTheFlagIsStuck(t *testing.T) {
	b := found(5, 0)
	b.hears(hart.Request{Command: 50}, "0040 00 FA FA FA")
	b.hears(b.poll(), "0040 40800000 20 41200000")
	b.hears(hart.Request{Command: 50}, "0040 00 FA FA FA") // which confirms the first value
	Equal(t, "a small step", b.hears(b.poll(), "0040 40800000 20 41240000"), "pv=10.25 °C good")
	Equal(t, "a jump", b.hears(b.poll(), "0040 40800000 20 42B40000"), "")
	Equal(t, "which was another sensor", b.hears(hart.Request{Command: 50}, "0040 02 FA FA FA"), "pv=none °C bad")
}

func TestValuesWithNoPastAndValuesThatKeepTheirPaceAreNotHeld(t *testing.T) {
	mapping := hart.Request{Command: 50}
	b := found(5, 0)
	b.hears(mapping, "0040 00 FA FA FA")
	for _, c := range []struct {
		value, want string
		isChecked   bool
	}{
		{"3F800000", "pv=1 °C good", true},
		{"40000000", "pv=2 °C good", true},
		{"40400000", "pv=3 °C good", false},
		{"42B40000", "", true},
	} {
		b.wait(time.Second)
		Equal(t, "the reading", b.hears(b.poll(), "0040 40800000 20"+c.value), c.want)
		Equal(t, "command 50 follows "+c.value, !b.Ready(), c.isChecked)
		if c.isChecked {
			b.hears(mapping, "0040 00 FA FA FA")
		}
	}

	b = found(5, 0)
	b.hears(mapping, "0040 00 FA FA FA")
	b.wait(2 * time.Second)
	Equal(t, "a first value long after command 50", b.hears(b.poll(), "0040 40800000 20 3F800000"), "")
}

func TestAStoppedTimeStampIsNotGood(t *testing.T) {
	for name, c := range map[string]struct {
		stamp    func(second int) int
		notGood  int // the first second at which it is not, or zero
		withFlag bool
	}{
		"never moves":                      {stamp: func(int) int { return 7 }},
		"moves every 20 s":                 {stamp: func(s int) int { return s / 20 }},
		"stops after 10 s":                 {stamp: func(s int) int { return min(s, 10) }, notGood: 26},
		"stops after three steps of 20 s":  {stamp: func(s int) int { return min(s, 60) / 20 }, notGood: 111},
		"moves, under the I/O system flag": {stamp: func(s int) int { return s }, withFlag: true},
		"never moves, under that flag":     {stamp: func(int) int { return 7 }, withFlag: true, notGood: 5},
	} {
		b, first := mapped(7, 0, "00 FA FA FA"), 0
		for second := range 200 {
			b.NoteStaleCache(c.withFlag && second >= 5)
			read := b.hears(b.poll(), fmt.Sprintf("0000 00 F6 %s %08X", pressure, c.stamp(second)))
			if first == 0 && read != "pv=2.5 bar good" {
				first = second
				Equal(t, name, read+" "+b.diagnostics(false), "pv=2.5 bar uncertain stale_values:S")
			}
			b.wait(time.Second)
		}
		Equal(t, name+": not good from", first, c.notGood)
	}
}

func TestAGapInThePollingDoesNotPassForATimeStampsStep(t *testing.T) {
	b := mapped(7, 0, "00 FA FA FA")
	read := func(after, stamp time.Duration) string {
		b.wait(after)
		return b.hears(b.poll(), fmt.Sprintf("0000 00 F6 %s %08X", pressure, uint32(hart.TicksOf(stamp))))
	}
	read(0, time.Second)
	read(time.Second, 2*time.Second)
	read(30*time.Second, 3*time.Second)
	Equal(t, "16 s after its last move was seen", read(16*time.Second, 3*time.Second), "pv=2.5 bar uncertain")
}

func TestLookAlikeSlotsAreConfirmedWhileTheFlagIsStuck(t *testing.T) {
	const oneTwo, twoOne = "0040 40800000 20 3F800000 20 40000000", "0040 40800000 20 40000000 20 3F800000"
	mapping := hart.Request{Command: 50}
	b := found(5, 0)
	b.hears(mapping, "0040 00 01 FA FA")
	Equal(t, "the first values, which have nothing to be compared with", b.hears(b.poll(), oneTwo), "")
	b.hears(mapping, "0040 00 01 FA FA")
	Equal(t, "before command 50", b.hears(b.poll(), oneTwo), "")
	Equal(t, "with the same mapping", b.hears(mapping, "0040 00 01 FA FA"), "pv=1 °C good, sv=2 °C good")
	b.hears(b.poll(), twoOne)
	Equal(t, "with another", b.hears(mapping, "0040 01 00 FA FA"), "pv=none °C bad, sv=none °C bad")
	b.hears(b.poll(), twoOne)
	Equal(t, "afterwards", b.hears(mapping, "0040 01 00 FA FA"), "pv=2 °C good, sv=1 °C good")
	b.hears(b.poll(), twoOne)
	Equal(t, "when it is refused", b.hears(mapping, "1040"), "pv=none °C bad, sv=none °C bad")
}

func TestASlotIsConfirmedWhenRoutineChecksFallBehind(t *testing.T) {
	const byOwnCodes = "0040 00 00 40 20 3F800000 C0 01 40 20 40000000 C0"
	mapping := hart.Request{Command: 50}
	b := found(6, 1)
	b.hears(mapping, "0040 00 01 FA FA")
	b.wait(80 * time.Second)
	Equal(t, "while the last check holds", b.hears(b.poll(), byOwnCodes), "pv=1 °C good, sv=2 °C good")
	b.wait(20 * time.Second)
	Equal(t, "afterwards", b.hears(b.poll(), byOwnCodes), "")
	Equal(t, "with the same mapping", b.hears(mapping, "0040 00 01 FA FA"), "pv=1 °C good, sv=2 °C good")
	b.wait(100 * time.Second)
	b.hears(b.poll(), byOwnCodes)
	Equal(t, "with another", b.hears(mapping, "0040 01 00 FA FA"), "pv=none °C bad, sv=none °C bad")
}

func TestOtherDeviceVariablesGoByTheirNumber(t *testing.T) {
	b := mapped(7, 3, "02 00 FA FA")
	all, err := b.Resolve(nil)
	Must(t, err)
	Equal(t, "all", fmt.Sprint(all), "[pv sv variable_1 variable_3]")
	slot, err := b.Resolve([]string{"variable_2"})
	Must(t, err)
	Equal(t, "one that is in a slot", fmt.Sprint(slot), "[pv]")
	Equal(t, "values", b.hears(b.poll("variable_1", "variable_3"), "0000 00 01"+temperature+"03 00 FA 7FA00000 30"), "variable_1=21.5 °C good")
	_, err = b.Resolve([]string{"variable_3"})
	Fails(t, err, "does not provide")
}

func TestDiagnosticsAndHealth(t *testing.T) {
	b := plain(7)
	b.hears(hart.Request{Command: 7}, "0008 03 00")
	Equal(t, "a fixed current in multidrop", b.diagnostics(false), "")
	b.hears(hart.Request{Command: 7}, "0008 00 01")
	Equal(t, "a fixed current that should be live", b.diagnostics(true), "loop_current_fixed:C")
	b.hears(hart.Request{Command: 48}, "0071 100000000000 09 00 20")
	Equal(t, "command 48", b.diagnostics(true), "pv_out_of_limits:S maintenance_required:M failure:F status_byte_0_bit_4:- environment_out_of_range:S")
	Equal(t, "health", devices.Worst(b.Describe(true).Diagnostics), devices.Failure)

	b = plain(5)
	b.hears(hart.Request{Command: 48}, "0000 000000000000 08 00 20")
	Equal(t, "the same bytes in HART 5", b.diagnostics(false), "status_byte_6_bit_3:- status_byte_8_bit_5:-")
}

func FuzzAbsorb(f *testing.F) {
	f.Add(uint8(7), Hex("09 0B 0000 00F6513B40E051ECC0  32 04 0000 0200  03 0B 0E40 40800000 0740200000  30 03 0010 01"))
	f.Fuzz(func(t *testing.T, revision uint8, replies []byte) {
		b := found(revision, 5)
		for len(replies) >= 2 {
			request, size := hart.Request{Command: hart.Command(replies[0])}, min(int(replies[1]), len(replies)-2)
			if request.Command == b.poll().Command {
				request = b.poll()
			}
			reply := hart.Frame{Kind: hart.ACK, Command: replies[0], Data: replies[2 : 2+size]}.Reply()
			b.wait(time.Duration(size) * time.Second)
			now := *b.clock
			for _, v := range append(b.Absorb(request, reply, now), b.AbsorbBurst(reply, now)...) {
				if !v.HasValue && v.Quality != devices.Bad {
					t.Fatalf("%+v has no value and is not bad", v)
				}
			}
			b.Describe(false)
			replies = replies[2+size:]
		}
	})
}
