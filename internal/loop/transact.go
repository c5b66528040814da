package loop

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/hartgate/hartgate/internal/hart"
	"github.com/hartgate/hartgate/internal/link"
)

// deadLoopMisses is how many requests in a row, to any devices, must meet silence
// before the loop is taken to have lost its power. Each device then gets one
// short try, so that all turn bad in seconds and not in a minute.
const deadLoopMisses = 12

// Some devices need more preambles than they ask for. After a few misses a device
// gets the most, and it keeps them if only that works, several times running.
const (
	missesToAllPreambles   = 2
	rescuesToKeepPreambles = 4
)

// errRequestDamaged means that the device did not act, so even a request that is sent only once may be repeated.
var errRequestDamaged = errors.New("the device received a damaged request")

// isMiss reports whether a transaction failed on a link that still works.
func isMiss(err error) bool {
	return errors.Is(err, link.ErrNoReply) || errors.Is(err, link.ErrGarbled) || errors.Is(err, errRequestDamaged)
}

// transact sends a frame once.
func (l *Loop) transact(ctx context.Context, f hart.Frame, preambles int) (hart.Reply, error) {
	if l.broken != nil {
		return hart.Reply{}, ErrPortDown
	}
	began := time.Now()
	answer, err := l.link.Transact(ctx, f, preambles)
	l.meter.busy += time.Since(began)
	switch {
	case err == nil:
		reply := answer.Reply()
		if reply.Code.Class() == hart.ClassCommError {
			return hart.Reply{}, errRequestDamaged
		}
		l.meter.noteCost(l.wireTime(f.Size()+answer.Size()+preambles), time.Since(began))
		return reply, nil
	case errors.Is(err, link.ErrGarbled):
		l.meter.garbledAt = time.Now()
	case errors.Is(err, link.ErrLineBusy):
		l.wireJammed()
	case !isMiss(err) && !errors.Is(err, ctx.Err()):
		l.broken = err
	}
	return hart.Reply{}, err
}

// wireTime is the least time for a transaction of so many bytes, with the reply's preambles and the link grant.
func (l *Loop) wireTime(bytes int) time.Duration {
	return time.Duration(bytes+hart.MinPreambles+1+hart.LinkGrant) * hart.CharTime(l.config.Link.Baud)
}

func (l *Loop) preambles(d *device) int {
	if d == nil || d.instrument == nil || d.presence != Online {
		return max(hart.MaxPreambles, l.config.Preambles)
	}
	asked := min(int(d.instrument.Identity().RequestPreambles), hart.MaxPreambles)
	if d.misses >= missesToAllPreambles || d.rescues >= rescuesToKeepPreambles {
		asked = hart.MaxPreambles
	}
	return max(asked, l.config.Preambles, hart.MinPreambles)
}

// attempt sends a request to a device once.
func (l *Loop) attempt(ctx context.Context, d *device, request hart.Request) (hart.Reply, error) {
	if request.Command == hart.ReadIdentity {
		return l.attemptIdentity(ctx, d, request)
	}
	return l.sendTo(ctx, d, hart.LongAddress(d.id), request)
}

// sendTo goes through the device's I/O system, if it has one.
func (l *Loop) sendTo(ctx context.Context, d *device, address hart.Address, request hart.Request) (hart.Reply, error) {
	f, err := request.Frame(address, l.config.Link.Master)
	if err != nil {
		return hart.Reply{}, err
	}
	if d.parent != nil {
		return l.tunnel(ctx, d, f)
	}
	return l.transact(ctx, f, l.preambles(d))
}

// persistence says how hard to try.
type persistence uint8

const (
	ownWork persistence = iota
	callerRetry
	callerOnce // again only if the device says that it has not acted
)

// serverPatience is how long the loop's own requests are repeated through a HART-IP server, which makes retries itself.
const serverPatience = 2500 * time.Millisecond

// attempts returns how often a request may be sent, and for how long.
func (l *Loop) attempts(d *device, command hart.Command, p persistence) (count int, limit time.Duration) {
	count, limit = 1+l.config.Retries, time.Hour
	if l.meter.silences >= deadLoopMisses {
		count = min(count, 2)
	}
	switch {
	case command == hart.ReadIdentity:
		count = max(count, 2) // one for each form of address
	case d.instrument.IsDeaf(), p == ownWork && l.isAnotherSpoiled(d):
		count = 1
	}
	switch {
	case l.config.Endpoint.Medium.IsWire():
	case p == ownWork:
		limit = serverPatience
	default:
		limit = 3 * serverPatience
	}
	return count, limit
}

// isAnotherSpoiled reports whether a server's devices may be falling silent together, so that each must be given up quickly.
func (l *Loop) isAnotherSpoiled(d *device) bool {
	return slices.ContainsFunc(l.devices, func(other *device) bool { return other != d && other.spoiled && other.presence == Online })
}

// ask sends a request to an online device, and keeps its counters.
func (l *Loop) ask(ctx context.Context, d *device, request hart.Request, p persistence) (hart.Reply, error) {
	count, limit := l.attempts(d, request.Command, p)
	once := p == callerOnce && request.Command != hart.ReadIdentity
	began := time.Now()
	var failure error
	for try := 0; try < count && time.Since(began) < limit; try++ {
		reply, err := l.attempt(ctx, d, request)
		if err != nil && !isMiss(err) {
			if failure != nil && !errors.Is(failure, errRequestDamaged) {
				err = failure // an earlier attempt may have reached the device
			}
			return hart.Reply{}, err
		}
		d.counters.count(try, reply, err)
		l.meter.counters.count(try, reply, err)
		if err == nil {
			d.answered(reply, request)
			return reply, nil
		}
		d.misses++
		if errors.Is(err, link.ErrNoReply) && d.parent == nil {
			l.meter.silences++
		}
		if failure == nil || !errors.Is(err, errRequestDamaged) {
			failure = err
		}
		if once && !errors.Is(err, errRequestDamaged) {
			break
		}
	}
	return hart.Reply{}, failure
}

func (d *device) answered(reply hart.Reply, request hart.Request) {
	now := time.Now()
	switch {
	case d.misses >= missesToAllPreambles:
		d.rescues++
	case d.rescues < rescuesToKeepPreambles:
		d.rescues = 0
	}
	d.lastSeen, d.misses, d.doubted, d.spoiled = now, 0, false, false
	if reply.Code.Class() == hart.ClassError && !reply.Code.IsPending() && reply.Code != hart.NotImplemented {
		d.lastError = Problem{Text: fmt.Sprintf("the device refuses command %d: %s", request.Command, reply.Code.Meaning(request.Command)), Time: now}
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

func (d *device) name() string {
	if d.address == nil {
		return "device " + d.id.String()
	}
	return fmt.Sprintf("device %s at address %d", d.id, *d.address)
}

// wireJammed gives up on every device that can be heard only by asking it.
func (l *Loop) wireJammed() {
	now := time.Now()
	l.meter.jammedAt = now
	l.meter.lastError = Problem{Text: jammedText, Time: now}
	for _, d := range slices.Clone(l.devices) {
		if d.presence != Offline && now.Sub(d.burstAt) > burstCover {
			d.lastError = l.meter.lastError
			l.goOffline(d)
		}
		d.recheck = false
	}
}
