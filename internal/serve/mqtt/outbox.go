package mqtt

import (
	"fmt"
	"slices"
	"time"

	paho "github.com/eclipse/paho.mqtt.golang"
)

// outbox sends messages at QoS 1 until the broker has acknowledged each.
//
// A broker may discard a message without a word. That shows when it acknowledges one that was sent later. While it
// acknowledges nothing, it may as well be slow, so only a copy of the oldest message is sent, to get such an answer.
type outbox struct {
	client   *client
	throttle *throttle
	maxRate  float64
	// report is called now and then while messages wait.
	report func()

	pending []*pendingMessage // in the order in which they were first sent
	// discarded counts the pending messages that are still to be sent again.
	discarded int
	// retained has the last message of each retained topic, since a repeat must not put an older one in its place.
	retained map[string]message
	// waitingSince is the last acknowledgement, or when a message was sent while none was awaited.
	waitingSince    time.Time
	hasAcknowledged bool
}

// pendingMessage is a message that awaits its acknowledgement.
type pendingMessage struct {
	message message
	// before is the last record whose messages were all sent before this one.
	before int64
	// attempts are its sendings since it was last found discarded. With none, it is still to be sent.
	attempts []attempt
}

type attempt struct {
	token  paho.Token
	sentAt time.Time
}

// acknowledgedAttempt returns the first of the attempts that the broker has acknowledged, or nil.
func (f *pendingMessage) acknowledgedAttempt() *attempt {
	for i, t := range f.attempts {
		if isDone(t.token) && t.token.Error() == nil {
			return &f.attempts[i]
		}
	}
	return nil
}

// send waits for room in the window and for the rate, but not for the acknowledgement.
func (o *outbox) send(m message, before int64) error {
	err := o.workUntil(func() bool { return o.throttle.hasRoom(len(o.pending)) })
	if err != nil {
		return err
	}
	if len(o.pending) == 0 {
		o.waitingSince = time.Now()
	}
	if m.isRetained {
		o.retained[m.topic] = m
	}
	f := &pendingMessage{message: m, before: before}
	o.pending = append(o.pending, f)
	return o.transmit(f)
}

// flush waits until all is acknowledged.
func (o *outbox) flush() error {
	return o.workUntil(func() bool { return len(o.pending) == 0 })
}

// acknowledged is the last record up to which the broker has acknowledged everything, given the last that has been sent.
func (o *outbox) acknowledged(sent int64) int64 {
	if len(o.pending) == 0 {
		return sent
	}
	return o.pending[0].before
}

// deliveryError says why the broker does not count as taking messages, if it does not.
func (o *outbox) deliveryError() error {
	if len(o.pending) == 0 || time.Since(o.waitingSince) < stalledAfter {
		return nil
	}
	return fmt.Errorf("the broker does not acknowledge a message on %s; %s", o.pending[0].message.topic, refusalAdvice)
}

// workUntil takes acknowledgements and repeats what was discarded, until a condition holds and nothing waits to be repeated.
func (o *outbox) workUntil(isMet func() bool) error {
	for {
		err := o.client.err()
		if err != nil {
			return err
		}
		o.takeAcknowledged()
		due := o.nextDue()
		switch {
		case due != nil:
			err = o.transmit(due)
		case isMet():
			return nil
		default:
			o.awaitOldest()
		}
		if err != nil {
			return err
		}
		o.report()
	}
}

func (o *outbox) takeAcknowledged() {
	inFlight := len(o.pending)
	for len(o.pending) > 0 {
		acknowledged := o.pending[0].acknowledgedAttempt()
		if acknowledged == nil {
			return
		}
		first := o.pending[0].attempts[0]
		if acknowledged.token == first.token {
			o.throttle.noteConfirmed(first.sentAt, time.Since(first.sentAt), inFlight)
		} else {
			o.throttle.noteDiscarded(first.sentAt)
			o.markDiscarded(acknowledged.sentAt)
		}
		o.pending[0] = nil
		o.pending = o.pending[1:]
		o.waitingSince = time.Now()
		o.hasAcknowledged = true
	}
}

// nextDue returns a message that is to be sent again, or nil.
func (o *outbox) nextDue() *pendingMessage {
	if o.isOldestOverdue() {
		oldest := o.pending[0]
		newest := o.newestAcknowledged()
		if !newest.After(oldest.attempts[len(oldest.attempts)-1].sentAt) {
			return oldest
		}
		o.throttle.noteDiscarded(oldest.attempts[0].sentAt)
		o.markDiscarded(newest)
	}
	if o.discarded == 0 {
		return nil
	}
	o.discarded--
	return o.pending[slices.IndexFunc(o.pending, func(f *pendingMessage) bool { return len(f.attempts) == 0 })]
}

// isOldestOverdue gives each further copy more time, since the copies burden a broker that is only slow.
func (o *outbox) isOldestOverdue() bool {
	if len(o.pending) == 0 || len(o.pending[0].attempts) == 0 {
		return false
	}
	attempts := o.pending[0].attempts
	const mostDoublings = 4
	allowed := o.throttle.overdue() << min(len(attempts)-1, mostDoublings)
	return time.Since(attempts[len(attempts)-1].sentAt) >= allowed && time.Since(o.waitingSince) >= o.throttle.overdue()
}

// newestAcknowledged is when the last message was sent of those that are acknowledged ahead of their turn.
func (o *outbox) newestAcknowledged() (sentAt time.Time) {
	for _, f := range o.pending {
		acknowledged := f.acknowledgedAttempt()
		if acknowledged != nil && acknowledged.sentAt.After(sentAt) {
			sentAt = acknowledged.sentAt
		}
	}
	return sentAt
}

// markDiscarded gives up the messages that are not acknowledged, although one that was sent later is.
func (o *outbox) markDiscarded(laterSentAt time.Time) {
	for _, f := range o.pending {
		if len(f.attempts) > 0 && f.acknowledgedAttempt() == nil && !f.attempts[len(f.attempts)-1].sentAt.After(laterSentAt) {
			f.attempts = nil
			o.discarded++
		}
	}
}

// awaitOldest returns when the oldest message may have been acknowledged, or after a short while.
func (o *outbox) awaitOldest() {
	attempts := o.pending[0].attempts
	o.client.pause(reportEvery, attempts[0].token.Done(), attempts[len(attempts)-1].token.Done())
}

func (o *outbox) transmit(f *pendingMessage) error {
	for o.client.err() == nil {
		wait := o.throttle.take(o.maxRate)
		if wait == 0 {
			break
		}
		o.client.pause(wait, nil, nil)
	}
	m := f.message
	if m.isRetained {
		m = o.retained[m.topic]
	}
	token, err := o.client.send(m)
	if err == nil {
		f.attempts = append(f.attempts, attempt{token, time.Now()})
	}
	return err
}
