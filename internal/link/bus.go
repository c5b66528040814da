package link

import (
	"bytes"
	"context"
	"fmt"
	"time"

	"github.com/hartgate/hartgate/internal/hart"
)

const (
	// turnTimeout is how long to wait for the token before giving the wire up as jammed.
	turnTimeout = 10 * time.Second
	// strayLimit is how many bytes a carrier's switching may leave beside a frame.
	strayLimit = 4
	// frameGap is the pause after which a preamble starts a new frame. The
	// standard's one character is too short for drivers that deliver in batches.
	frameGap = 50 * time.Millisecond
	// longestFrame, in characters, bounds the wait for a reply on a wire that never falls silent.
	longestFrame = hart.MaxPreambles + hart.MaxData + 12
)

// keyer is a Port whose RTS line can switch a modem's carrier.
type keyer interface {
	SetRTS(on bool) error
	Drain() error
}

// Bus is a master on a token-passing loop.
type Bus struct {
	port    Port
	keying  Keying
	tap     Tap
	token   token
	overdue overdue
	parser  hart.Parser
	buf     [512]byte

	lastByte time.Time
	echo     *hart.Frame  // our last request, until the modem has returned it
	waiting  *transaction // nil between transactions
}

type transaction struct {
	request   hart.Frame
	sentUntil time.Time
	reply     *hart.Frame
	sawLate   bool // a reply that fits came too early to be this request's
	lostTurn  bool // someone else has moved on, so no reply will come
}

// NewBus takes over an open port. It listens for RT1 before it first transmits.
func NewBus(port Port, s Settings, tap Tap) *Bus {
	return &Bus{
		port: port, keying: s.Keying, tap: tap,
		token: token{master: s.Master, char: hart.CharTime(s.Baud), latency: s.Latency, busyUntil: time.Now()},
	}
}

// Transact implements Link.
func (b *Bus) Transact(ctx context.Context, request hart.Frame, preambles int) (hart.Frame, error) {
	if err := b.awaitTurn(ctx, request); err != nil {
		return hart.Frame{}, err
	}
	if err := b.send(request, preambles); err != nil {
		return hart.Frame{}, err
	}
	b.waiting = &transaction{request: request, sentUntil: b.token.busyUntil}
	defer func() { b.waiting = nil }()
	return b.awaitReply(b.waiting)
}

// Listen implements Link.
func (b *Bus) Listen(d time.Duration) error {
	for until := time.Now().Add(d); time.Now().Before(until); {
		if err := b.receive(until); err != nil {
			return err
		}
	}
	return nil
}

// Close implements Link.
func (b *Bus) Close() error { return b.port.Close() }

func (b *Bus) awaitTurn(ctx context.Context, request hart.Frame) error {
	limit := time.Now().Add(turnTimeout)
	for {
		now := time.Now()
		turn := latest(b.token.turn(now), b.overdue.clearAt(request))
		switch {
		case ctx.Err() != nil:
			return ctx.Err()
		case !turn.After(now):
			return nil
		case now.After(limit):
			return ErrLineBusy
		}
		if err := b.receive(turn); err != nil {
			return err
		}
	}
}

func (b *Bus) send(request hart.Frame, preambles int) error {
	b.flush(time.Now())
	raw := request.Encode(preambles)
	key, keyed := b.port.(keyer)
	keyed = keyed && b.keying.On
	if keyed {
		if err := key.SetRTS(true); err != nil {
			return lost(err)
		}
		time.Sleep(b.keying.Lead)
	}
	// Drain returns early on USB adapters, so the request's end is worked out from its length.
	start := time.Now()
	end := start.Add(b.token.chars(len(raw)))
	err := write(b.port, raw)
	if keyed {
		if err == nil {
			err = key.Drain()
		}
		end = latest(end, time.Now())
		time.Sleep(time.Until(end) + b.keying.Tail)
		if dropErr := key.SetRTS(false); dropErr != nil && err == nil {
			err = fmt.Errorf("cannot drop RTS: %w", dropErr)
		}
	}
	// One character more, since the driver starts a little after the write.
	b.token.take(start, end.Add(b.token.char))
	b.echo = &request
	b.tap(OwnRequest, request)
	return err
}

func (b *Bus) awaitReply(t *transaction) (hart.Frame, error) {
	strayBefore := b.parser.Stray()
	limit := t.sentUntil.Add(b.token.quiet() + b.token.chars(longestFrame))
	for t.reply == nil && !t.lostTurn {
		until := earliest(b.token.busyUntil.Add(b.token.quiet()), limit)
		if !time.Now().Before(until) {
			b.flush(time.Now())
			break
		}
		if err := b.receive(until); err != nil {
			return hart.Frame{}, err
		}
	}
	switch {
	case t.reply != nil:
		return *t.reply, nil
	case b.parser.Stray()-strayBefore > strayLimit:
		return hart.Frame{}, ErrGarbled
	case !t.sawLate:
		b.overdue.add(t.request, time.Now())
	}
	return hart.Frame{}, ErrNoReply
}

// receive takes in one batch of bytes, or waits for it until the deadline.
func (b *Bus) receive(deadline time.Time) error {
	data, err := readUntil(b.port, b.buf[:], deadline)
	if len(data) == 0 {
		return err
	}
	now := time.Now()
	if b.parser.InFrame() && data[0] == hart.Preamble && now.Sub(b.lastByte) > max(frameGap, b.token.chars(5))+b.token.latency {
		b.flush(now)
	}
	b.lastByte = now
	b.token.busyUntil = latest(b.token.busyUntil, now)
	for _, f := range b.parser.Push(data) {
		b.hear(f, now)
	}
	if b.parser.Trailing() > strayLimit {
		b.token.grant = noGrant
	}
	return nil
}

// flush ends a broken frame. Frames found inside it are too old to pass the token.
func (b *Bus) flush(now time.Time) {
	for _, f := range b.parser.Flush() {
		b.hear(f, now)
		b.token.grant = noGrant
	}
}

func (b *Bus) hear(f hart.Frame, now time.Time) {
	if b.echo != nil && f.Kind == hart.STX && bytes.Equal(f.Encode(0), b.echo.Encode(0)) {
		b.echo = nil
		return
	}
	source := b.classify(f, now)
	b.token.heard(f, now)
	switch {
	case source == OwnReply:
		b.waiting.reply, b.echo = &f, nil
		b.token.busyUntil = now
	case source == LateReply:
		// It may answer a rival master, who would then claim the same turn.
		b.token.grant = noGrant
	case b.waiting != nil:
		b.waiting.lostTurn = true
	}
	b.tap(source, f)
}

func (b *Bus) classify(f hart.Frame, now time.Time) Source {
	switch {
	case f.Kind == hart.BACK:
		return Burst
	case f.Master != b.token.master:
		return OtherMaster
	case f.Kind == hart.STX:
		return RivalMaster
	}
	wasOverdue := b.overdue.settle(f, now)
	t := b.waiting
	switch {
	case t == nil || t.reply != nil || !f.Answers(t.request):
		return LateReply
	case wasOverdue && now.Before(t.sentUntil):
		t.sawLate = true
		return LateReply
	case wasOverdue:
		// This answers one of two equal requests, and the other reply may still come.
		b.overdue.add(t.request, now)
	}
	return OwnReply
}
