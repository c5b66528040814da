package hart_test

import (
	"bytes"
	"math"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	. "github.com/hartgate/hartgate/internal/hart"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
)

func TestFloatsReadAsTheDeviceMeantThem(t *testing.T) {
	for bits, want := range map[Float]float64{0x40E051EC: 7.01, 0x3DCCCCCD: 0.1, 0xC1A00000: -20, 0: 0, 0x7F7FFFFF: 3.4028235e38} {
		if got, ok := bits.Value(); !ok || got != want {
			t.Errorf("%08X is %v, want %v", uint32(bits), got, want)
		}
	}
	for _, bits := range []Float{NoValue, 0x7FC00000, 0xFFFFFFFF, 0x7F800000, 0xFF800000} {
		if _, ok := bits.Value(); ok {
			t.Errorf("%08X has a value", uint32(bits))
		}
	}
	Equal(t, "NaN", FloatOf(math.NaN()), 0x7FA00000)
}

func TestAFloatSurvivesBeingReadAndWrittenBack(t *testing.T) {
	Property(t, func(t *rapid.T) {
		bits := Float(rapid.Uint32().Draw(t, "bits"))
		if v, ok := bits.Value(); ok && FloatOf(v) != bits {
			t.Fatalf("%v comes back as %08X", v, uint32(FloatOf(v)))
		}
	})
}

func TestText(t *testing.T) {
	packed, err := Pack("TT-101", TagSize)
	Must(t, err)
	Equal(t, "packed", string(packed), string(Hex("514B71C31820")))
	Equal(t, "unpacked", Unpack(packed), "TT-101")
	Equal(t, "zeros", Unpack(make([]byte, 6)), "")
	Equal(t, "erased", Unpack(Hex("FFFFFF")), "")
	Equal(t, "Latin-1", DecodeLatin1(Hex("53FC64 20 00 41")), "Süd")

	_, err = Pack("tt-101", TagSize)
	Fails(t, err, "'t'")
	_, err = Pack("TT-101-AB", TagSize)
	Fails(t, err, "9 characters", "holds 8")
	_, err = EncodeLatin1("10 Ω", LongTagSize)
	Fails(t, err, "'Ω'")
	_, err = EncodeLatin1(strings.Repeat("ü", 33), LongTagSize)
	Fails(t, err, "33 characters")
}

func TestTextRoundTrips(t *testing.T) {
	Property(t, func(t *rapid.T) {
		text := rapid.StringMatching(`[ -_]{0,31}[A-Z]`).Draw(t, "packed")
		if raw, err := Pack(text, MessageSize); err != nil || len(raw) != MessageSize || Unpack(raw) != text {
			t.Fatalf("%q comes back as %q, %v", text, Unpack(raw), err)
		}
		text = rapid.StringMatching(`[ -~¡-ÿ]{0,31}[a-z]`).Draw(t, "latin1")
		if raw, err := EncodeLatin1(text, LongTagSize); err != nil || len(raw) != LongTagSize || DecodeLatin1(raw) != text {
			t.Fatalf("%q comes back as %q, %v", text, DecodeLatin1(raw), err)
		}
	})
}

func TestDatesAndTimes(t *testing.T) {
	for date, want := range map[Date]string{{20, 12, 126}: "2026-12-20", {29, 2, 124}: "2024-02-29", {29, 2, 125}: "", {}: "", {130, 8, 32}: ""} {
		Equal(t, "date", date.String(), want)
	}
	date, err := ParseDate("2155-12-31")
	Must(t, err)
	Equal(t, "last date", date, Date{31, 12, 255})
	_, err = ParseDate("2156-01-01")
	Fails(t, err, "2155")
	Equal(t, "32000 ticks", Ticks(32000).Duration(), time.Second)
}

func TestIdentityByRevision(t *testing.T) {
	for name, c := range map[string]struct {
		data string
		want Identity
	}{
		"HART 5, with bytes of its own behind": {"FE E0 AB 05 05 02 03 88 06 12AEC1 01020304", Identity{
			ID: DeviceID{0xE0, 0xAB, 0x12, 0xAE, 0xC1}, RequestPreambles: 5, Revision: 5, DeviceRevision: 2,
			SoftwareRevision: 3, HardwareRevision: 17, Flags: 6, Manufacturer: 0xE0,
		}},
		"HART 6": {"FE 61 E7 05 06 01 02 08 00 000102 05 02 0107 01", Identity{
			ID: DeviceID{0x61, 0xE7, 0, 1, 2}, RequestPreambles: 5, Revision: 6, DeviceRevision: 1, SoftwareRevision: 2,
			HardwareRevision: 1, Manufacturer: 97, HasCounter: true, ReplyPreambles: 5, LastVariable: 2, ChangeCounter: 263, Extended: 1,
		}},
		"HART 7": {"FE E1 23 07 07 01 02 0C 04 000102 05 03 0001 00 6001 0026 04", Identity{
			ID: DeviceID{0xE1, 0x23, 0, 1, 2}, RequestPreambles: 7, Revision: 7, DeviceRevision: 1, SoftwareRevision: 2,
			HardwareRevision: 1, Signalling: 4, Flags: 4, Manufacturer: 0x6001, HasCounter: true, ReplyPreambles: 5,
			LastVariable: 3, ChangeCounter: 1, Distributor: 38, Profile: 4,
		}},
		"HART 7 cut short has no manufacturer": {"FE E1 23 00 07 00 00 00 00 000102", Identity{ID: DeviceID{0xE1, 0x23, 0, 1, 2}, Revision: 7}},
	} {
		got, err := DecodeIdentity(Hex(c.data))
		Must(t, err)
		Equal(t, name, got, c.want)
		Equal(t, name+" is an I/O system", got.IsIOSystem(), name == "HART 7")
		if got.HasCounter && !bytes.Equal(got.Encode(), Hex(c.data)) {
			t.Errorf("%s encodes as %X", name, got.Encode())
		}
	}
	_, err := DecodeIdentity(make([]byte, 11))
	Fails(t, err, "at least 12")
}

func TestValues(t *testing.T) {
	const slots = "01  00 51 3B 40E051EC C0  02 40 20 7FA00000 10"
	ph := Measurement{Code: 0, Class: 81, Unit: 59, Value: 0x40E051EC, Status: 0xC0, HasStatus: true}
	for name, c := range map[string]struct {
		command Command
		data    string
		count   int
		first   Measurement
		stamped bool
	}{
		"1":                      {1, "3B 40E051EC", 1, Measurement{Code: 246, Unit: 59, Value: 0x40E051EC}, false},
		"3 cut inside the SV":    {3, "40800000 3B 40E051EC 20 41", 1, Measurement{Code: 246, Unit: 59, Value: 0x40E051EC}, false},
		"3 with a fifth pair":    {3, "40800000" + strings.Repeat("20 00000000", 5), 4, Measurement{Code: 246, Unit: 32}, false},
		"9 of HART 6":            {9, slots, 2, ph, false},
		"9 of HART 7":            {9, slots + "00007D00", 2, ph, true},
		"9 cut inside a slot":    {9, slots + "03 40 20 41A0", 2, ph, false},
		"33 has codes, no state": {33, "14 27 40733333", 1, Measurement{Code: 20, Unit: 39, Value: 0x40733333}, false},
	} {
		v, err := DecodeValues(c.command, Hex(c.data))
		Must(t, err)
		Equal(t, name+": count", len(v.Measurements), c.count)
		Equal(t, name+": first", v.Measurements[0], c.first)
		Equal(t, name+": stamped", v.HasStamp, c.stamped)
	}
	Equal(t, "quality of 0x60", VariableStatus(0x60).Quality(), DataPoor)
	Equal(t, "limit of 0x60", VariableStatus(0x60).Limit(), HighLimited)
}

func TestOneBadFieldNeverCostsTheRest(t *testing.T) {
	label := DecodeLabel(Hex("514B71C31820" + strings.Repeat("820820", 4) + "820820"))
	Equal(t, "tag beside an impossible date", label.Tag+label.Date.String(), "TT-101")
	Equal(t, "tag of a short reply", DecodeLabel(Hex("514B71C31820 82")), Label{Tag: "TT-101"})
	Equal(t, "short command 15", DecodeOutput(Hex("01 00 07 41200000 00000000")),
		Output{AlarmSelection: 1, Unit: 7, UpperRange: 0x41200000, Damping: NoValue, WriteProtect: NotUsed})
	Equal(t, "command 14", DecodeTransducer(Hex("010203 20 43480000 C1A00000 7FA00000")),
		Transducer{Serial: 0x010203, Unit: 32, UpperLimit: 0x43480000, LowerLimit: 0xC1A00000, MinSpan: NoValue})
	Equal(t, "short command 50", DecodeAssignments([]byte{2, 0}), [4]VariableCode{2, 0, 250, 250})
	config, err := DecodeLoopConfig([]byte{3})
	Must(t, err)
	Equal(t, "HART 5 poll address", config, LoopConfig{PollAddress: 3})
}

func TestUnitsAreResolvedOrShownAsCodes(t *testing.T) {
	for _, c := range []struct {
		code         UnitCode
		class        Classification
		symbol, ucum string
	}{
		{32, 64, "°C", "Cel"},
		{59, 0, "pH", "[pH]"},
		{170, 84, "nA", "nA"},
		{170, 85, "MΩ", "MOhm"},
		{170, 0, "code 170", ""},
		{199, 81, "code 199/81", ""},
		{244, 81, "code 244", ""},
		{251, 0, "", ""},
		{252, 0, "code 252", ""},
	} {
		Equal(t, "unit", LookupUnit(c.code, c.class), Unit{Code: c.code, Symbol: c.symbol, UCUM: c.ucum})
	}
	Equal(t, "manufacturer", Manufacturer(97).String(), "Knick")
	Equal(t, "unknown manufacturer", Manufacturer(5).String(), "code 5")
	Equal(t, "classification", Classification(65).String(), "pressure")
}

func TestSubDevices(t *testing.T) {
	count, err := DecodeSubDeviceCount(Hex("01 01 1A 0003 02 01 03"))
	Must(t, err)
	Equal(t, "sub-devices", count, 2)

	sub, err := DecodeSubDevice(Hex("0002 01 03 0026 0006 000102 05"))
	Must(t, err)
	Equal(t, "HART 5 sub-device", sub, SubDevice{Index: 2, Route: Route{Card: 1, Channel: 3}, ID: DeviceID{0x26, 6, 0, 1, 2}})

	inner, err := Request{Command: 9, Data: []byte{246}}.Frame(LongAddress(sensor), Primary)
	Must(t, err)
	Equal(t, "command 77", string(sub.Route.Tunnel(inner, 5).Data), string(Hex("01 03 05 82 A1CE00012A 09 01 F6")))
	route, reply, err := DecodeTunnelReply(Hex("01 03 86 A1CE00012A 09 02 40 00"))
	Must(t, err)
	Equal(t, "reply inside 77", route == sub.Route && reply.Answers(inner) && reply.Reply().Code == NotImplemented, true)
}

// FuzzDecoders feeds every decoder any payload. None may panic, and cutting a
// reply short may drop variables but never change one.
func FuzzDecoders(f *testing.F) {
	for size := range 40 {
		f.Add(bytes.Repeat(Hex("86 FE 07 20"), 10)[:size])
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		_, _ = DecodeIdentity(data)
		_, _ = DecodeLoopConfig(data)
		_, _ = DecodeAssemblyNumber(data)
		_, _ = DecodeChangeCounter(data)
		_, _ = DecodeSubDevice(data)
		_, _ = DecodeSubDeviceCount(data)
		_, _, _ = DecodeTunnelReply(data)
		_ = DecodeLabel(data).Date.String() + DecodeMessage(data) + DecodeLongTag(data)
		_, _, _, _ = DecodeOutput(data), DecodeTransducer(data), DecodeAssignments(data), DecodeClassifications(data)
		for _, command := range []Command{1, 2, 3, 9, 33} {
			whole, _ := DecodeValues(command, data)
			part, _ := DecodeValues(command, data[:len(data)/2])
			for i, m := range part.Measurements {
				if m != whole.Measurements[i] {
					t.Fatalf("command %d: variable %d changes when the reply is cut", command, i)
				}
			}
		}
	})
}
