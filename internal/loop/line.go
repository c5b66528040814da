package loop

import (
	"context"
	"errors"
	"time"

	"github.com/hartgate/hartgate/internal/hart"
	"github.com/hartgate/hartgate/internal/loop/link"
	"github.com/hartgate/hartgate/internal/loop/liveness"
)

// errRequestDamaged means that the device did not act, so even a request that is sent only once may be repeated.
var errRequestDamaged = errors.New("the device received a damaged request")

// isMiss reports whether a transaction failed on a link that still works.
func isMiss(err error) bool {
	return errors.Is(err, link.ErrNoReply) || errors.Is(err, link.ErrGarbled) || errors.Is(err, errRequestDamaged)
}

// isFault reports whether a transaction failed for a reason that no device is to blame for.
func isFault(err error) bool { return err != nil && !isMiss(err) }

// line sends one frame at a time over whichever link is open, and measures the traffic.
type line struct {
	config *Config
	onJam  func(Problem)

	link    link.Link // nil until the port has first opened
	broken  error     // why the link cannot be used
	silence liveness.Silence
	traffic traffic
	heard   lastHeard
}

// traffic is the count of what has gone over a line.
type traffic struct {
	counters            Counters
	probes, lateReplies uint64
	connections         uint64
	lastError           Problem
	busy                time.Duration // spent in transactions
	// ideal and actual are decaying sums of the time that transactions should take, and took.
	ideal, actual float64
}

// lastHeard has the time at which each kind of traffic was last heard.
type lastHeard struct {
	device, burst, late, garbled time.Time
	otherMaster, rival           time.Time
	rivalBefore                  time.Time // the rival's last frame but one, since one frame alone may be noise
	isJammed                     bool      // the last request found no quiet moment to go out in
}

func (l *line) connect(conn link.Link) {
	l.link = conn
	l.broken = nil
	l.silence = liveness.Silence{}
	l.heard.device = time.Time{}
	l.traffic.connections++
}

// err says why the link cannot be used, if it cannot.
func (l *line) err() error { return l.broken }

func (l *line) fail(err error) { l.broken = err }

func (l *line) noteProblem(p Problem) { l.traffic.lastError = p }

// behaviour is what the link has learnt of its port, while it works.
func (l *line) behaviour() link.Behaviour {
	if l.link == nil || l.broken != nil {
		return link.Behaviour{}
	}
	return l.link.Behaviour()
}

// silentFor is the time since a device was last heard, or zero if none has been on this connection.
func (l *line) silentFor() time.Duration {
	if l.heard.device.IsZero() {
		return 0
	}
	return time.Since(l.heard.device)
}

func (l *line) listen(d time.Duration) {
	err := l.link.Listen(d)
	if err != nil {
		l.fail(err)
	}
}

// transact sends a frame once.
func (l *line) transact(ctx context.Context, f hart.Frame, preambles int) (hart.Reply, error) {
	if l.broken != nil {
		return hart.Reply{}, ErrPortDown
	}
	began := time.Now()
	answer, err := l.link.Transact(ctx, f, preambles)
	took := time.Since(began)
	l.traffic.busy += took
	if err != nil {
		l.noteFailure(ctx, err)
		return hart.Reply{}, err
	}
	reply := answer.Reply()
	if reply.Code.Class() == hart.ClassCommError {
		return hart.Reply{}, errRequestDamaged
	}
	l.traffic.noteCost(l.config.wireTime(f.Size()+answer.Size()+preambles), took)
	return reply, nil
}

func (l *line) noteFailure(ctx context.Context, err error) {
	switch {
	case errors.Is(err, link.ErrGarbled):
		l.heard.garbled = time.Now()
	case errors.Is(err, link.ErrLineBusy):
		problem := Problem{Text: jammedText, Time: time.Now()}
		l.heard.isJammed = true
		l.noteProblem(problem)
		l.onJam(problem)
	case !isMiss(err) && !errors.Is(err, ctx.Err()):
		l.fail(err)
	}
}

// probe sends command 0 to a poll address, once.
func (l *line) probe(ctx context.Context, address hart.PollAddress, preambles int) (hart.Reply, error) {
	f := hart.Frame{Kind: hart.STX, Address: hart.ShortAddress(address), Master: l.config.Link.Master}
	reply, err := l.transact(ctx, f, preambles)
	if !isFault(err) {
		l.traffic.probes++
	}
	return reply, err
}

func (l *line) overhear(source link.Source, now time.Time) {
	switch source {
	case link.OwnReply:
		l.heard.device = now
		l.silence.Heard()
	case link.Burst:
		l.heard.device = now
		l.heard.burst = now
		l.silence.Heard()
	case link.OwnRequest:
		l.heard.isJammed = false
	case link.LateReply:
		l.traffic.lateReplies++
		l.heard.late = now
	case link.OtherMaster:
		l.heard.otherMaster = now
	case link.RivalMaster:
		l.heard.rivalBefore = l.heard.rival
		l.heard.rival = now
	}
}

func (t *traffic) noteCost(ideal, actual time.Duration) {
	const keep = 0.98
	t.ideal = t.ideal*keep + ideal.Seconds()
	t.actual = t.actual*keep + actual.Seconds()
}

// costFactor is how much longer transactions take than their bytes alone would,
// through slow devices, another master and bursts.
func (t *traffic) costFactor() float64 {
	if t.ideal == 0 {
		return 1
	}
	return t.actual / t.ideal
}
