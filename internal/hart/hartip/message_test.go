package hartip_test

import (
	"bytes"
	"errors"
	"testing"
	"time"

	"github.com/hartgate/hartgate/internal/hart/hartip"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
)

func TestSessionInitiate(t *testing.T) {
	request := hartip.Message{Sequence: 7, Body: hartip.Session{Primary: true, Inactivity: 30 * time.Second}.Encode()}
	Equal(t, "request", string(request.Encode()), string(Hex("01 00 00 00 0007 000D 01 00007530")))

	m, rest, err := hartip.Parse(Hex("01 01 00 08 0007 000D 01 0000EA60  01"))
	Must(t, err)
	session, ok := hartip.ParseSession(m.Body)
	Equal(t, "granted", ok && m.Type == hartip.Response && m.Status.Accepted(), true)
	Equal(t, "timer", session.Inactivity, time.Minute)
	Equal(t, "bytes left", len(rest), 1)
}

func TestBadMessages(t *testing.T) {
	for raw, want := range map[string]error{
		"01 01 03":                 hartip.ErrIncomplete,
		"01 01 03 00 0001 000A 86": hartip.ErrIncomplete,
		"01 01 03 00 0001 0007":    hartip.ErrMalformed,
		"01 01 03 00 0001 FFFF":    hartip.ErrMalformed,
		"48 54 54 50 2F31 2E31":    hartip.ErrMalformed,
	} {
		if _, _, err := hartip.Parse(Hex(raw)); !errors.Is(err, want) {
			t.Errorf("%s: got %v, want %v", raw, err, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(Hex("01 01 00 08 0007 000D 01 0000EA60"))
	f.Fuzz(func(t *testing.T, raw []byte) {
		if m, rest, err := hartip.Parse(raw); err == nil && !bytes.Equal(m.Encode()[2:], raw[2:len(raw)-len(rest)]) {
			t.Fatalf("%X comes back as %X", raw, m.Encode())
		}
	})
}
