package link

import (
	"bytes"
	"fmt"
	"slices"
	"testing"

	. "github.com/hartgate/hartgate/internal/lib/testkit"
)

// feed decodes a stream in batches of one size, and joins the results.
func feed(c coding, stream []byte, batch int) (all input) {
	for part := range slices.Chunk(stream, batch) {
		in := c.decode(part)
		for _, m := range in.marks {
			all.marks = append(all.marks, mark{len(all.data) + m.at, m.exact})
		}
		all.data, all.answer = append(all.data, in.data...), append(all.answer, in.answer...)
	}
	return all
}

func TestParityMarksInAnyBatches(t *testing.T) {
	for batch := 1; batch < 12; batch++ {
		in := feed(new(parityMarks), Hex("FFFF 06 FF0066 FFFF 00 FF00FF"), batch)
		Equal(t, "characters and damage", fmt.Sprintf("%X %v", in.data, in.marks), "FF0666FF00FF [{2 true} {5 true}]")
	}
}

func TestWhatADeviceServerSends(t *testing.T) {
	const binary = "FFFB00 FFFD00"
	for name, c := range map[string]struct {
		stream, data, answer string
		protocol             Protocol
	}{
		"raw":                        {"FFFFFF 06 FFFF FFFD00", "FFFFFF 06 FFFF FFFD00", "", ""},
		"raw, joined inside a value": {"41 FFFD 77 FFFF", "41 FFFD 77 FFFF", "", ""},
		"a greeting":                 {binary + "41 FFFF 00", "41 FF 00", "FFFD00 FFFB00", Telnet},
		"a banner before it":         {"48 69" + binary + "FFFF", "FF", "FFFD00 FFFB00", Telnet},
		"echo is refused":            {"FFFB01 FFFD2C", "", "FFFE01 FFFD00 FFFB00 FFFC2C", Telnet},
		"commands inside the data":   {binary + "41 FFF1 42 FFFA 2C 6B FFFF FFF0 43", "41 42 43", "FFFD00 FFFB00", Telnet},
		"a return in binary mode":    {binary + "0D 00", "0D 00", "FFFD00 FFFB00", Telnet},
		"a return in text mode":      {"FFFB03 FFFC00 FFFE00 0D 00 00", "0D 00", "FFFD03 FFFD00 FFFB00", Telnet},
		"a greeting, and then raw":   {binary + "FFFF FF 86 FFFF", "FF FF 86 FFFF", "FFFD00 FFFB00", ""},
	} {
		server := new(telnet)
		in := server.decode(Hex(c.stream))
		var learnt Behaviour
		server.describe(&learnt)
		Equal(t, name, fmt.Sprintf("%X, answered %X, %s", in.data, in.answer, learnt.Protocol), fmt.Sprintf("%X, answered %X, %s", Hex(c.data), Hex(c.answer), c.protocol))
	}
}

func TestWhatADeviceServerIsSent(t *testing.T) {
	const doubled = "FFFF FFFF FFFF FFFF FFFF 06"
	for name, c := range map[string]struct{ heard, sent string }{
		"raw":                             {"FFFFFFFFFF 06", "FF 0D 00"},
		"telnet":                          {"FFFB00 FFFD00", "FFFF 0D 00"},
		"telnet in text mode":             {"FFFB03 FFFC00 FFFE00", "FFFF 0D00 00"},
		"doubled preambles, and no hello": {doubled, "FFFD00 FF 0D 00"},
	} {
		server := new(telnet)
		server.decode(Hex(c.heard))
		Equal(t, name, fmt.Sprintf("%X", server.encode(Hex("FF 0D 00"))), fmt.Sprintf("%X", Hex(c.sent)))
	}
	for answer, sent := range map[string]string{"FFFB00": "FFFF", doubled: "FF"} {
		server := new(telnet)
		server.decode(Hex(doubled))
		server.encode(nil)
		server.decode(Hex(answer))
		Equal(t, "after the question has got "+answer, fmt.Sprintf("%X", server.encode([]byte{0xFF})), sent)
	}
}

func TestAServerThatDoublesWithoutNegotiatingGivesNoWrongByte(t *testing.T) {
	const doubled = "FFFF FFFF FFFF FFFF FFFF 06"
	server := new(telnet)
	server.decode(Hex(doubled))
	server.encode(nil)
	Equal(t, "marks in a frame without FF", len(server.decode(Hex(doubled+"41 00")).marks), 0)
	Equal(t, "marks in one with six preambles", len(server.decode(Hex("FFFFFFFFFFFF 86 41")).marks), 0)
	Equal(t, "marks in one with FF", len(server.decode(Hex(doubled+"41 FFFF 00")).marks), 1)
	var learnt Behaviour
	server.describe(&learnt)
	Contains(t, learnt.String(), "set it to raw TCP")
}

func TestRFC2217SetsThePort(t *testing.T) {
	server := &telnet{comPort: newComPort(1200)}
	Equal(t, "opening", fmt.Sprintf("% X", server.open()), "FF FD 00 FF FB 00 FF FB 2C")
	want := Hex("FFFA2C 01 000004B0 FFF0  FFFA2C 02 08 FFF0  FFFA2C 03 02 FFF0  FFFA2C 04 01 FFF0  FFFA2C 05 01 FFF0  FFFA2C 0A 1E FFF0")
	Equal(t, "settings", fmt.Sprintf("%X", server.decode(Hex("FFFD2C")).answer), fmt.Sprintf("%X", want))

	server.decode(Hex("FFFA2C 65 000004B0 FFF0  FFFA2C 66 08 FFF0  FFFA2C 67 01 FFF0  FFFA2C 68 01 FFF0"))
	var learnt Behaviour
	server.describe(&learnt)
	Equal(t, "summary", learnt.String(), "the server speaks RFC 2217; the server has not confirmed odd parity")
	Equal(t, "an empty transmitter is an error", len(server.decode(Hex("FFFA2C 6A 60 FFF0")).marks), 0)
	Equal(t, "bad parity is an error", len(server.decode(Hex("FFFA2C 6A 64 FFF0")).marks), 1)
}

func FuzzTelnet(f *testing.F) {
	f.Add(Hex("FFFB00 FFFD2C 41 FFFF FFFA2C 6A 04 FFF0 0D00"), uint8(2))
	f.Add(Hex("FFFA FFFF FF 00 FFFC00 0D00 FFFE2C FFFD2C"), uint8(0))
	f.Fuzz(func(t *testing.T, stream []byte, batch uint8) {
		opened := func() *telnet {
			server := &telnet{comPort: newComPort(1200)}
			server.open()
			return server
		}
		whole, batched := feed(opened(), stream, len(stream)+1), feed(opened(), stream, int(batch)+1)
		if fmt.Sprint(whole) != fmt.Sprint(batched) {
			t.Fatalf("in batches %v, whole %v", batched, whole)
		}
		back := feed(opened(), opened().encode(stream), int(batch)+1)
		if !bytes.Equal(back.data, stream) {
			t.Fatalf("%X comes back as %X", stream, back.data)
		}
		sniffed := feed(new(telnet), stream, int(batch)+1)
		if len(sniffed.data) > len(stream) {
			t.Fatalf("%X has grown to %X", stream, sniffed.data)
		}
	})
}
