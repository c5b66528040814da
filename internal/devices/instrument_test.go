package devices_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/hartgate/hartgate/internal/devices"
	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/hart"
	. "github.com/hartgate/hartgate/internal/testkit"
)

var now = time.Date(2026, 12, 20, 12, 0, 0, 0, time.UTC)

// bench feeds an instrument replies written out as bytes.
type bench struct{ *devices.Instrument }

func plain(revision uint8) bench {
	return bench{devices.NewInstrument(profile.Builtin(), hart.Identity{ID: hart.DeviceID{0x26, 1}, Revision: revision}, 0, now)}
}

// hears takes a reply from its status bytes on.
func (b bench) hears(request hart.Request, reply string) string {
	var out []string
	for _, v := range b.Absorb(request, hart.Frame{Kind: hart.ACK, Command: uint8(request.Command), Data: Hex(reply)}.Reply(), now) {
		value := "none"
		if v.HasValue {
			value = fmt.Sprint(v.Value)
		}
		out = append(out, fmt.Sprintf("%s=%s %s %s", v.Name, value, v.Unit.Symbol, [...]string{"good", "uncertain", "bad"}[v.Quality]))
	}
	return strings.Join(out, ", ")
}

func (b bench) poll(names ...string) hart.Request {
	resolved, _ := b.Resolve(names)
	return b.Poll(resolved).Request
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
		"0000 00 00 51 3B 40E051EC C0": "pv=7.01 pH good",      // the device variable's own code echoed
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
	Equal(t, "without the unused slots", b.asks(), "9 F6F7")
	b.hears(b.poll(), "0500")
	Equal(t, "after too few bytes", b.asks(), "9 F6F7F6F6")
	b.hears(b.poll(), "4000")
	Equal(t, "after code 64", b.asks(), "3 ")
	Equal(t, "ready before the classifications", b.Ready(), false)
	b.hears(hart.Request{Command: 8}, "0000 55 FA FA FA")
	Equal(t, "a unit that needs one", b.hears(b.poll(), "0000 40800000 AA 3F800000"), "pv=1 MΩ good")
	Equal(t, "an error spoils the values", b.hears(b.poll(), "0600"), "pv=none MΩ bad, sv=none °C bad")

	b = plain(6)
	Equal(t, "HART 6 is ready before command 50", b.Ready(), false)
	b.hears(hart.Request{Command: 50}, "0000 02 00 FA FA")
	Equal(t, "HART 6", b.asks(), "9 0200")
	Equal(t, "dynamic variables in place of those asked for", b.hears(b.poll(), "0E00 00 02 41 07 40200000 C0  00 40 20 41AC0000 C0"), "")
	Equal(t, "after that", b.asks(), "3 ")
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
		b := plain(revision)
		for len(replies) >= 2 {
			request, size := hart.Request{Command: hart.Command(replies[0])}, min(int(replies[1]), len(replies)-2)
			if request.Command == b.poll().Command {
				request = b.poll()
			}
			reply := hart.Frame{Kind: hart.ACK, Command: replies[0], Data: replies[2 : 2+size]}.Reply()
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
