package link_test

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hartgate/hartgate/internal/devices/sim"
	"github.com/hartgate/hartgate/internal/hart"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
	"github.com/hartgate/hartgate/internal/loop/link"
)

// The far end of these tests is a script of bytes, and owes nothing to the simulator.
const (
	ackToUs        = "FFFF 06 81 00 02 0000 85"
	ackToOther     = "FFFF 06 01 00 02 0000 05"
	ackOfBurster   = "FFFF 06 41 00 02 0000 45"
	stxOfOther     = "FFFF 02 01 00 00 03"
	stxOfRival     = "FFFF 02 82 00 00 80"
	backNamingUs   = "FFFF 01 C1 01 02 0000 C3"
	backNamingThem = "FFFF 01 41 01 02 0000 43"
)

var (
	char  = hart.CharTime(1200)
	probe = hart.Frame{Kind: hart.STX, Address: hart.ShortAddress(1)}
)

// modem records when the master writes and keys.
type modem struct {
	*sim.PipeEnd
	began time.Time
	log   []string
	sent  []time.Duration
}

func (m *modem) note(what string) {
	m.log = append(m.log, fmt.Sprint(what, " ", time.Since(m.began).Round(time.Millisecond)))
}

func (m *modem) Write(p []byte) (int, error) {
	m.sent = append(m.sent, time.Since(m.began))
	m.note("write")
	return len(p), nil
}

func (m *modem) SetRTS(on bool) error { m.note(fmt.Sprint("rts=", on)); return nil }
func (m *modem) Drain() error         { return nil }

type bench struct {
	*link.Bus
	modem   *modem
	sources []link.Source
}

// script maps milliseconds from the start to the bytes that arrive then, in reads as small as a prompt port's.
type script map[int]string

func onBench(t *testing.T, s link.Settings, bytes script, test func(*testing.T, *bench)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		near, far := sim.Pipe()
		var tasks sync.WaitGroup
		defer tasks.Wait()
		for at, raw := range bytes {
			tasks.Go(func() {
				time.Sleep(time.Duration(at) * time.Millisecond)
				data := Hex(raw)
				for size := (len(data)-1)%3 + 1; len(data) > 0; size = 3 {
					_, _ = far.Write(data[:size])
					data = data[size:]
				}
			})
		}
		b := &bench{modem: &modem{PipeEnd: near, began: time.Now()}}
		s.Baud = 1200
		b.Bus = link.NewBus(b.modem, s, func(source link.Source, _ hart.Frame) { b.sources = append(b.sources, source) })
		test(t, b)
	})
}

func TestWhenTheMasterTakesItsTurn(t *testing.T) {
	const ms = time.Millisecond
	for name, c := range map[string]struct {
		settings link.Settings
		listen   time.Duration
		bytes    script
		want     time.Duration
	}{
		"primary, after RT1":           {want: 33 * char},
		"secondary, after its own RT1": {settings: link.Settings{Master: hart.Secondary}, want: 41 * char},
		"latency lengthens RT1":        {settings: link.Settings{Latency: 50 * ms}, want: 33*char + 50*ms},
		"noise restarts RT1":           {bytes: script{100: "55"}, want: 100*ms + 33*char},
		"the other's request":          {bytes: script{100: stxOfOther}, want: 100*ms + 33*char},
		"a reply to the other":         {bytes: script{100: ackToOther}, want: 100 * ms},
		"and one stray byte":           {bytes: script{100: ackToOther + "00"}, want: 100 * ms},
		"and a new frame behind it":    {bytes: script{100: ackToOther + "FFFF"}, want: 100*ms + 33*char},
		"HOLD missed":                  {listen: 130 * ms, bytes: script{100: ackToOther}, want: 100*ms + 10*char},
		"a burst naming the other":     {bytes: script{100: backNamingThem}, want: 100 * ms},
		"a burst naming us":            {bytes: script{100: backNamingUs, 500: backNamingThem}, want: 500 * ms},
		"a burster's reply":            {bytes: script{100: ackOfBurster, 500: backNamingThem}, want: 500 * ms},
		"a burster that has stopped":   {bytes: script{100: backNamingUs}, want: 100*ms + 66*char},
		"a reply to a rival":           {bytes: script{50: stxOfRival, 100: ackToUs}, want: 100*ms + 33*char},
	} {
		t.Run(name, func(t *testing.T) {
			onBench(t, c.settings, c.bytes, func(t *testing.T, b *bench) {
				Must(t, b.Listen(c.listen))
				request := probe
				request.Master = c.settings.Master
				_, err := b.Transact(t.Context(), request, 5)
				Equal(t, "error", err, link.ErrNoReply)
				Equal(t, "sent at", b.modem.sent[0], c.want)
			})
		})
	}
}

func TestTheOtherMasterGetsRT2AfterOurReply(t *testing.T) {
	onBench(t, link.Settings{}, script{500: ackToUs}, func(t *testing.T, b *bench) {
		_, err := b.Transact(t.Context(), probe, 5)
		Must(t, err)
		_, _ = b.Transact(t.Context(), probe, 5)
		_, _ = b.Transact(t.Context(), probe, 5)
		Equal(t, "second request", b.modem.sent[1], 500*time.Millisecond+8*char)
		Equal(t, "retry: ten characters, one to spare, and RT1", b.modem.sent[2]-b.modem.sent[1], 44*char)
	})
}

func TestWhatCountsAsAReply(t *testing.T) {
	for name, c := range map[string]struct {
		bytes script
		want  error
	}{
		"behind our echo":                    {script{390: "FFFFFFFFFF 02 81 00 00 83", 500: ackToUs}, nil},
		"behind a damaged echo":              {script{390: "FFFFFFFFFF 02 81 00 40 83", 500: ackToUs}, nil},
		"behind a late one":                  {script{450: "FFFF 06 82 00 02 0000 86", 600: ackToUs}, nil},
		"in batches with pauses":             {script{500: "FFFF 06 81", 700: "00 02 00", 900: "00 85"}, nil},
		"with FF behind a pause":             {script{500: "FFFF 06 81 00 05 0000 40", 700: "FFFF C2"}, nil},
		"with a start behind a pause":        {script{500: "FFFF 06 81 00 06 0000 40", 700: "FFFF86 47"}, nil},
		"behind one that was cut short":      {script{450: "FFFF 06 82 00 40 00", 600: ackToUs}, nil},
		"cut short, and filled by preambles": {script{500: "FFFF 06 81 00 04 0000 7C", 600: "FFFFFFFFFF"}, link.ErrGarbled},
		"FF as its checksum":                 {script{500: "FFFF 06 81 00 02 007A FF"}, nil},
		"only our echo":                      {script{390: "FFFFFFFFFF 02 81 00 00 83"}, link.ErrNoReply},
		"only a stray byte":                  {script{420: "1C"}, link.ErrNoReply},
		"another address":                    {script{500: "FFFF 06 82 00 02 0000 86"}, link.ErrNoReply},
		"the other master's":                 {script{500: ackToOther}, link.ErrNoReply},
		"another command":                    {script{500: "FFFF 06 81 01 02 0000 84"}, link.ErrNoReply},
		"a wrong checksum":                   {script{500: "FFFF 06 81 00 02 0000 84"}, link.ErrGarbled},
		"a byte count far too high":          {script{500: "FFFF 06 81 00 82 0000 85"}, link.ErrGarbled},
	} {
		t.Run(name, func(t *testing.T) {
			onBench(t, link.Settings{}, c.bytes, func(t *testing.T, b *bench) {
				_, err := b.Transact(t.Context(), probe, 5)
				Equal(t, "error", err, c.want)
				for _, source := range b.sources {
					Equal(t, "taken for a rival", source == link.RivalMaster, false)
				}
			})
		})
	}
}

func TestALateReplyIsNotTakenForTheNextRequests(t *testing.T) {
	ask := func(data byte) hart.Frame { f := probe; f.Command, f.Data = 9, []byte{data}; return f }
	const stale, fresh = "FFFF 06 81 09 03 0000 01 8C", "FFFF 06 81 09 03 0000 02 8F"
	for name, c := range map[string]struct {
		second hart.Frame
		bytes  script
	}{
		"another question waits for it":      {ask(2), script{0: stxOfOther, 1500: stale, 2800: fresh}},
		"a repeat ignores what is too early": {ask(1), script{0: stxOfOther, 730: stale, 950: fresh}},
	} {
		t.Run(name, func(t *testing.T) {
			onBench(t, link.Settings{}, c.bytes, func(t *testing.T, b *bench) {
				_, err := b.Transact(t.Context(), ask(1), 5)
				Equal(t, "first error", err, link.ErrNoReply)
				reply, err := b.Transact(t.Context(), c.second, 5)
				Must(t, err)
				Equal(t, "reply", reply.Data[2], 2)
			})
		})
	}
}

func TestRTSCoversTheWholeRequest(t *testing.T) {
	keying := link.Keying{On: true, Lead: 10 * time.Millisecond, Tail: 5 * time.Millisecond}
	onBench(t, link.Settings{Keying: keying}, script{500: ackToUs}, func(t *testing.T, b *bench) {
		_, err := b.Transact(t.Context(), probe, 5)
		Must(t, err)
		Equal(t, "keying", fmt.Sprint(b.modem.log), "[rts=true 302ms write 312ms rts=false 409ms]")
	})
}

func TestStoppingFinishesTheTransactionInFlight(t *testing.T) {
	onBench(t, link.Settings{}, script{500: ackToUs}, func(t *testing.T, b *bench) {
		ctx, cancel := context.WithTimeout(t.Context(), 350*time.Millisecond)
		defer cancel()
		_, err := b.Transact(ctx, probe, 5)
		Must(t, err)
		_, err = b.Transact(ctx, probe, 5)
		Equal(t, "refused afterwards", errors.Is(err, context.DeadlineExceeded), true)
		Equal(t, "requests", len(b.modem.sent), 1)
	})
}
