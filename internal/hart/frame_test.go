package hart_test

import (
	"bytes"
	"errors"
	"reflect"
	"slices"
	"testing"

	"pgregory.net/rapid"

	. "github.com/hartgate/hartgate/internal/hart"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
)

var sensor = DeviceID{0x61, 0xCE, 0x00, 0x01, 0x2A}

func TestRequestsAreFramedAsSpecified(t *testing.T) {
	for name, c := range map[string]struct {
		request Request
		to      Address
		from    Master
		want    string
	}{
		"short, primary":            {Request{}, ShortAddress(0), Primary, "02 80 00 00 82"},
		"short, secondary":          {Request{}, ShortAddress(63), Secondary, "02 3F 00 00 3D"},
		"long drops the top bits":   {Request{Command: 3}, LongAddress(sensor), Secondary, "82 21CE00012A 03 00 45"},
		"long with data":            {Request{Command: 9, Data: []byte{246}}, LongAddress(sensor), Primary, "82 A1CE00012A 09 01 F6 38"},
		"broadcast":                 {Request{Command: 11}, Broadcast, Primary, "82 8000000000 0B 00 09"},
		"253 is the last plain one": {Request{Command: 253}, ShortAddress(0), Secondary, "02 00 FD 00 FF"},
		"520 goes inside 31":        {Request{Command: 520, Data: []byte{7}}, LongAddress(sensor), Primary, "82 A1CE00012A 1F 03 0208 07 D7"},
	} {
		t.Run(name, func(t *testing.T) {
			f, err := c.request.Frame(c.to, c.from)
			Must(t, err)
			if got, want := f.Encode(2), Hex("FFFF"+c.want); !bytes.Equal(got, want) {
				t.Errorf("got %X, want %X", got, want)
			}
			Equal(t, "unwrapped command", f.Request().Command, c.request.Command)
		})
	}
}

func TestOversizedRequestIsRefused(t *testing.T) {
	_, err := Request{Command: 520, Data: make([]byte, 254)}.Frame(Broadcast, Primary)
	Fails(t, err, "256 bytes")
}

func TestWarningsCarryDataAndErrorsNone(t *testing.T) {
	warnings := []int{8, 14, 24, 25, 26, 27, 30, 31}
	for code := range 256 {
		want := ClassError
		switch {
		case code == 0:
			want = ClassSuccess
		case code >= 128:
			want = ClassCommError
		case code >= 96 || slices.Contains(warnings, code):
			want = ClassWarning
		}
		reply := Frame{Kind: ACK, Command: 1, Data: []byte{byte(code), 0, 42}}.Reply()
		if reply.Code.Class() != want || (len(reply.Data) == 1) != (want == ClassSuccess || want == ClassWarning) {
			t.Errorf("code %d: class %s with data %v, want %s", code, reply.Code.Class(), reply.Data, want)
		}
	}
}

func TestResponseCodesAreExplainedPerCommand(t *testing.T) {
	Equal(t, "8 from 9", UpdateFailure.Meaning(9), "update failure")
	Equal(t, "8 from 130", UpdateFailure.Meaning(130), "command-specific warning 8")
	Equal(t, "64", NotImplemented.Meaning(130), "command not implemented")
	Equal(t, "C8", ResponseCode(0xC8).Meaning(1), "the request did not arrive whole: parity, checksum")
}

func TestAReplyMustMatchAddressMasterAndCommand(t *testing.T) {
	request, err := Request{Command: 520}.Frame(LongAddress(sensor), Primary)
	Must(t, err)
	for name, c := range map[string]struct {
		change func(*Frame)
		want   bool
	}{
		"as asked":                 {func(*Frame) {}, true},
		"from a bursting device":   {func(f *Frame) { f.Burst = true }, true},
		"error without the number": {func(f *Frame) { f.Data = []byte{64, 0} }, true},
		"other extended number":    {func(f *Frame) { f.Data[3]++ }, false},
		"other master":             {func(f *Frame) { f.Master = Secondary }, false},
		"other device":             {func(f *Frame) { f.Address = Broadcast }, false},
		"other command":            {func(f *Frame) { f.Command = 3 }, false},
		"burst message":            {func(f *Frame) { f.Kind = BACK }, false},
	} {
		reply := Reply{Command: 520}.Frame(LongAddress(sensor), Primary)
		c.change(&reply)
		Equal(t, name, reply.Answers(request), c.want)
	}
}

func TestFindFrame(t *testing.T) {
	const reply = "86 A1CE00012A 01 07 0000 3B 40E051EC E2"
	for name, c := range map[string]struct {
		raw  string
		want error
	}{
		"bare":                       {reply, nil},
		"preambles":                  {"FFFFFFFFFF" + reply, nil},
		"one preamble":               {"FF" + reply, nil},
		"stray bytes on both sides":  {"06 1C FFFF" + reply + "00 FF", nil},
		"stray byte and no preamble": {"1C" + reply, nil},
		"bad checksum":               {"FFFF 86 A1CE00012A 01 07 0000 3B 40E051EC E3", ErrChecksum},
		"frame-like data in damage":  {"86 A1CE00012A 80 07 0000 0202000000 00", ErrChecksum},
		"cut short":                  {"86 A1CE00012A 01 07 0000 3B", ErrTruncated},
		"reply without status":       {"06 80 00 00 86", ErrNoFrame},
		"only preambles":             {"FFFFFF", ErrNoFrame},
		"nothing":                    {"", ErrNoFrame},
	} {
		f, err := FindFrame(Hex(c.raw))
		if !errors.Is(err, c.want) || err == nil && f.Address != LongAddress(sensor) {
			t.Errorf("%s: got %v, %v; want error %v", name, f, err, c.want)
		}
	}
}

func TestParserRecoversAFrameSwallowedByAFalseStart(t *testing.T) {
	var p Parser
	Equal(t, "frames before the silence", len(p.Push(Hex("FFFF 06 80 00 40   FFFF 02 80 00 00 82"))), 0)
	frames := p.Flush()
	if len(frames) != 1 || frames[0].Kind != STX {
		t.Fatalf("got %v, want the request", frames)
	}
	Equal(t, "stray bytes", p.Stray(), 4)
	Equal(t, "in a frame", p.InFrame(), false)
}

func anyFrame(t *rapid.T) Frame {
	f := Frame{
		Kind:      rapid.SampledFrom([]FrameKind{STX, ACK, BACK}).Draw(t, "kind"),
		Address:   ShortAddress(PollAddress(rapid.IntRange(0, 63).Draw(t, "poll"))),
		Master:    Master(rapid.IntRange(0, 1).Draw(t, "master")),
		Burst:     rapid.Bool().Draw(t, "burst"),
		Expansion: append([]byte(nil), rapid.SliceOfN(rapid.Byte(), 0, 3).Draw(t, "expansion")...),
		Command:   rapid.Byte().Draw(t, "command"),
		Data:      rapid.SliceOfN(rapid.OneOf(rapid.Byte(), rapid.Just[byte](0xFF)), 2, 255).Draw(t, "data"),
	}
	if rapid.Bool().Draw(t, "long") {
		f.Address = LongAddress(DeviceID(rapid.SliceOfN(rapid.Byte(), 5, 5).Draw(t, "id")))
	}
	return f
}

func TestParserFindsEveryFrameAmongNoiseInAnyBatches(t *testing.T) {
	Property(t, func(t *rapid.T) {
		want := rapid.SliceOfN(rapid.Custom(anyFrame), 1, 5).Draw(t, "frames")
		var stream []byte
		for _, f := range want {
			stream = append(stream, rapid.SliceOfN(rapid.ByteMax(0xFE), 0, 8).Draw(t, "noise")...)
			stream = append(stream, f.Encode(rapid.IntRange(2, 20).Draw(t, "preambles"))...)
		}
		var p Parser
		var got []Frame
		for batch := range slices.Chunk(stream, rapid.IntRange(1, 64).Draw(t, "batch")) {
			got = append(got, p.Push(batch)...)
		}
		if !reflect.DeepEqual(got, want) || p.Trailing() != 0 {
			t.Fatalf("got %v with %d trailing bytes", got, p.Trailing())
		}
	})
}

func TestOneFlippedDataBitIsAlwaysCaught(t *testing.T) {
	Property(t, func(t *rapid.T) {
		f := anyFrame(t)
		raw := f.Encode(0)
		raw[len(raw)-1-rapid.IntRange(0, len(f.Data)).Draw(t, "byte")] ^= 1 << rapid.IntRange(0, 7).Draw(t, "bit")
		if _, err := ParseFrame(raw); !errors.Is(err, ErrChecksum) {
			t.Fatalf("got %v", err)
		}
	})
}

func FuzzParser(f *testing.F) {
	f.Add(Hex("1C FFFF 86 A1CE00012A 01 07 0000 3B 40E051EC E2 00"), uint8(3))
	f.Add(Hex("FFFF 06 80 00 40 FFFF 02 80 00 00 82"), uint8(0))
	f.Fuzz(func(t *testing.T, stream []byte, batch uint8) {
		var whole, batched Parser
		want := append(whole.Push(stream), whole.Flush()...)
		var got []Frame
		for part := range slices.Chunk(stream, int(batch)+1) {
			got = append(got, batched.Push(part)...)
		}
		got = append(got, batched.Flush()...)
		if len(got)+len(want) > 0 && !reflect.DeepEqual(got, want) || batched.Stray() != whole.Stray() {
			t.Fatalf("in batches %v, whole %v", got, want)
		}
		for _, frame := range got {
			if again, err := FindFrame(frame.Encode(0)); err != nil || !reflect.DeepEqual(again, frame) {
				t.Fatalf("%v comes back as %v, %v", frame, again, err)
			}
		}
	})
}

func TestParserDropsWhatAPortReportsAsDamaged(t *testing.T) {
	// The two zeros stand for equal characters with bad parity, so the checksum fits.
	before, behind := Hex("FFFF 06 81 01 07 0000 3B 40E6"), Hex("00 1C")
	var p Parser
	frames := slices.Concat(p.Push(before), p.PushDamaged(), p.Push(behind), p.Flush())
	Equal(t, "frames with a marked character", len(frames), 0)

	whole := slices.Concat(before, []byte{0}, behind)
	Equal(t, "frames without a mark", len(p.Push(whole)), 1)
	for name, c := range map[string]struct {
		before, after []byte
		want          int
	}{
		"before the frame":           {nil, whole, 0},
		"inside it, behind a stray":  {append([]byte{0x1C}, before...), whole[len(before):], 0},
		"at its end":                 {whole, nil, 0},
		"behind a stray byte":        {[]byte{0x1C}, whole, 1},
		"behind one that follows it": {append(whole, 0x1C), nil, 1},
	} {
		var p Parser
		frames := append(p.Report(p.Push(c.before)), p.Push(c.after)...)
		Equal(t, "frames with a report "+name, len(frames), c.want)
	}
}
