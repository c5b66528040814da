package loop

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/hartgate/hartgate/internal/hart"
	"github.com/hartgate/hartgate/internal/loop/link"
	"github.com/hartgate/hartgate/internal/loop/liveness"
)

// serverPatience is how long the loop's own requests are repeated through a HART-IP server, which makes retries itself.
const serverPatience = 2500 * time.Millisecond

// courier gets a request to a device, with retries, and acts on what liveness makes of a silence.
type courier struct {
	config    *Config
	line      *line
	roster    *roster
	probeSoon func(hart.PollAddress)
	// unanswered counts the tries that may have reached their device, and have brought no reply.
	unanswered uint64
}

// persistence says how hard to try.
type persistence uint8

const (
	ownWork persistence = iota
	callerRetry
	callerOnce // again only if the device says that it has not acted
)

// checkAlive makes sure that a device is still there.
func (c *courier) checkAlive(ctx context.Context, d *device) {
	request := d.life.Check()
	reply, err := c.askVital(ctx, d, request)
	if err == nil {
		c.roster.absorb(d, request, reply)
	}
}

// askVital sends a request that every working device answers, so that silence counts against it.
func (c *courier) askVital(ctx context.Context, d *device, request hart.Request) (hart.Reply, error) {
	circumstances := liveness.Circumstances{LoopIsDead: c.line.silence.LoopIsDead(), BehindServer: !c.config.isWire()}
	reply, err := c.ask(ctx, d, request, ownWork)
	if !isMiss(err) || !d.life.IsOnline() {
		return reply, err
	}
	c.noteError(d, explainMiss(c.line, d, request.Command, err))
	now := time.Now()
	verdict := d.life.VitalLost(request, circumstances)
	switch verdict {
	case liveness.Gone:
		c.roster.goOffline(d)
	case liveness.Spoiled:
		d.pacing.PollAfterMiss(now)
		c.roster.spoil(d, d.instrument.Spoil(now))
	case liveness.Doubtful:
		d.pacing.PollAfterMiss(now)
		c.roster.report(d, nil)
	}
	return reply, err
}

// askOptional sends a request that a working device may ignore. Silence only casts doubt on the device, and says nothing of the loop.
func (c *courier) askOptional(ctx context.Context, d *device, request hart.Request, p persistence) (hart.Reply, error) {
	missesBefore := d.life.Misses()
	silenceBefore := c.line.silence
	reply, err := c.ask(ctx, d, request, p)
	if !isMiss(err) || !d.life.IsOnline() {
		return reply, err
	}
	text := ignoredText(request.Command)
	if !errors.Is(err, link.ErrNoReply) {
		text = explainMiss(c.line, d, request.Command, err)
	}
	c.noteError(d, text)
	c.line.silence = silenceBefore
	d.life.OptionalLost(request, missesBefore)
	c.roster.report(d, nil)
	return reply, err
}

func (c *courier) noteError(d *device, text string) {
	d.setError(text)
	c.line.noteProblem(Problem{Text: fmt.Sprintf("%s: %s", d.name(), text), Time: time.Now()})
}

// ask sends a request to an online device until it answers, or the attempts are used up.
func (c *courier) ask(ctx context.Context, d *device, request hart.Request, p persistence) (hart.Reply, error) {
	count := c.attempts(d, request.Command, p)
	limit := c.timeLimit(p)
	once := p == callerOnce && request.Command != hart.ReadIdentity
	began := time.Now()
	var failure error
	for try := 0; try < count && time.Since(began) < limit; try++ {
		reply, err := c.attempt(ctx, d, request)
		earlierMayHaveArrived := failure != nil && !errors.Is(failure, errRequestDamaged)
		switch {
		case isFault(err) && earlierMayHaveArrived:
			return hart.Reply{}, failure
		case isFault(err):
			return hart.Reply{}, err
		}
		c.tally(d, request, try, reply, err)
		if err == nil {
			return reply, nil
		}
		mayHaveArrived := !errors.Is(err, errRequestDamaged)
		if mayHaveArrived {
			c.unanswered++
		}
		if failure == nil || mayHaveArrived {
			failure = err
		}
		if once && mayHaveArrived {
			break
		}
	}
	return hart.Reply{}, failure
}

// attempts is how often a request may be sent.
func (c *courier) attempts(d *device, command hart.Command, p persistence) int {
	count := 1 + c.config.Retries
	if c.line.silence.LoopIsDead() {
		count = min(count, 2)
	}
	// A server's devices may be falling silent together, so that each must be given up quickly.
	isAnotherSpoiled := slices.ContainsFunc(c.roster.all(), func(other *device) bool { return other != d && other.life.IsSpoiled() })
	switch {
	case command == hart.ReadIdentity:
		return max(count, 2) // one for each form of address
	case d.instrument.IsDeaf(), p == ownWork && isAnotherSpoiled:
		return 1
	}
	return count
}

// timeLimit is for how long a request may be sent again.
func (c *courier) timeLimit(p persistence) time.Duration {
	switch {
	case c.config.isWire():
		return time.Hour
	case p == ownWork:
		return serverPatience
	}
	return 3 * serverPatience
}

// tally puts the outcome of one attempt into the counters, and into the evidence on the device and the loop.
func (c *courier) tally(d *device, request hart.Request, try int, reply hart.Reply, err error) {
	d.counters.count(try, reply, err)
	c.line.traffic.counters.count(try, reply, err)
	if err != nil {
		d.life.Missed()
		if errors.Is(err, link.ErrNoReply) && d.parent == nil {
			c.line.silence.Missed()
		}
		return
	}
	d.life.Answered(time.Now())
	if reply.Code.Class() == hart.ClassError && !reply.Code.IsPending() && reply.Code != hart.NotImplemented {
		d.setError(fmt.Sprintf("the device refuses command %d: %s", request.Command, reply.Code.Meaning(request.Command)))
	}
}

func (c *Counters) count(try int, reply hart.Reply, err error) {
	c.Requests++
	if try > 0 {
		c.Retries++
	}
	switch {
	case errors.Is(err, link.ErrNoReply):
		c.Timeouts++
		return
	case err != nil:
		c.Damaged++
		return
	case reply.Code.IsPending():
		c.Busy++
	case !reply.Code.HasData():
		c.Refusals++
	}
	c.Replies++
}
