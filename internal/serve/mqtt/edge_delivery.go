package mqtt

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/hartgate/hartgate/internal/serve/mqtt/sparkplug"
	"github.com/hartgate/hartgate/internal/store/follow"
)

const (
	// rebirthSpacing is the least time from the last of the births to the next birth of the node.
	rebirthSpacing = time.Second
	// mostRebirthsInARow is how many requests in quick succession stop the data. A host that asks without end would leave no time for any.
	mostRebirthsInARow = 3
	// afterDeath is how long a birth waits once the broker has a device's death. Ignition stamps
	// the death with the time of its arrival, and passes over values that are older.
	afterDeath = 100 * time.Millisecond
	// mostLossesInARow is how often the broker may discard messages, without a record getting through, before that is an error.
	mostLossesInARow = 5
	// raiseEvery is how often the cautious rate is raised while it lets the backlog grow.
	raiseEvery = 30 * time.Second
)

// delivery is how far an edge node has come on its connection.
//
// A host acknowledges nothing, and its failure can go unnoticed for about two keep-alives.
// So the cursor stays that far behind what the broker has confirmed, and that much is repeated after a break.
type delivery struct {
	node *sparkplug.Node // nil until it is born
	// bornAt is when the last of the births was sent. It is zero while they are being sent.
	bornAt         time.Time
	rebirthsInARow int
	hasSentDeath   bool // of a device, since the last birth

	batch    follow.Batch // what has been read from the journal, and is still to be taken
	position int64        // the last record that the node has taken
	sent     int64        // the last record up to which all messages have been sent

	checkpoints          []checkpoint
	lookedAt, reportedAt time.Time
	isComplete           bool // the last delivery has been made

	// lastLoss is the last message that the broker has discarded, and lossesInARow counts those with no record confirmed in between.
	lastLoss     *receipt
	lossesInARow int

	safeRate safeRate
}

// checkpoint says how far the broker had confirmed the records at some time.
type checkpoint struct {
	confirmed int64
	at        time.Time
}

// safeRate is the rate for a broker that could discard messages unnoticed. It rises if the plant alone needs more.
type safeRate struct {
	rate     float64
	backlog  int64
	lookedAt time.Time
}

func (c *safeRate) noteBacklog(backlog int64) {
	c.rate = max(c.rate, cautiousRate)
	if time.Since(c.lookedAt) < raiseEvery {
		return
	}
	if backlog >= c.backlog && float64(c.backlog) > c.rate {
		c.rate *= 1.5
	}
	c.backlog = backlog
	c.lookedAt = time.Now()
}

// Deliver attends to hosts and confirmations between any two messages, so that a long backlog holds up neither a rebirth nor the node's death.
func (s *edgeSession) Deliver(ctx context.Context, head int64, isLast bool) error {
	s.lookedAt = time.Now()
	for {
		err := s.handleNews()
		if err != nil {
			return err
		}
		if s.node == nil {
			s.publisher.follower.Fail(fmt.Errorf("the broker is reached, but the primary host %s is not online", s.options.PrimaryHost))
			return nil
		}
		if time.Since(s.reportedAt) >= reportEvery {
			s.report(ctx)
		}
		kind, hasMessage := s.node.NextKind()
		switch {
		case s.owesBirths():
			s.receipts.await()
		case hasMessage:
			err = s.sendNext(kind)
		case s.position < head:
			err = s.takeRecord(ctx, head)
		case isLast && len(s.receipts.pending) > 0:
			s.receipts.await()
		default:
			s.isComplete = isLast
			s.report(ctx)
			return nil
		}
		if err != nil {
			return err
		}
	}
}

// handleNews acts on what has happened since the last message.
func (s *edgeSession) handleNews() error {
	isReady, hostErr := s.hostState()
	err := errors.Join(s.client.err(), s.publisher.checkJournal(), hostErr)
	if err != nil || !isReady {
		return err
	}
	discarded, err := s.receipts.update()
	if err != nil {
		return err
	}
	hostIsNew := s.hostIsNew.Swap(false)
	switch {
	case s.node == nil, hostIsNew:
		s.receipts.giveUp()
		s.checkpoints = nil
		s.restartWithBirths(s.publisher.follower.Cursor())
	case discarded != nil:
		s.noteLoss(discarded)
		s.receipts.giveUp()
		s.restartWithBirths(discarded.before)
	case s.wantsBirths.Load() && !s.bornAt.IsZero() && time.Since(s.bornAt) >= rebirthSpacing:
		s.countRebirth()
		s.restartWithBirths(s.sent)
	case time.Since(s.lookedAt) >= lookEvery:
		s.lookedAt = time.Now()
		s.node.NotePresent(s.options.Devices())
	}
	s.noteSent()
	return nil
}

// noteSent moves on once the node has no message left of the records that it has taken.
func (s *edgeSession) noteSent() {
	_, hasMessage := s.node.NextKind()
	if hasMessage {
		return
	}
	if s.bornAt.IsZero() {
		s.bornAt = time.Now()
	}
	reached := s.node.Reached(s.position)
	_, hasMessage = s.node.NextKind()
	if !hasMessage {
		s.sent = reached
	}
}

func (s *edgeSession) noteLoss(discarded *receipt) {
	s.publisher.throttle.noteDiscarded(discarded.sentAt)
	s.lossesInARow++
	s.lastLoss = discarded
}

// noteRecovery ends a row of losses once a further record is confirmed, or nothing is left to confirm.
func (s *edgeSession) noteRecovery(confirmed, head int64) {
	isIdle := confirmed >= head && len(s.receipts.pending) == 0 && !s.bornAt.IsZero()
	if s.lastLoss != nil && (confirmed > s.lastLoss.before || isIdle) {
		s.lossesInARow = 0
	}
}

func (s *edgeSession) countRebirth() {
	if time.Since(s.bornAt) >= 2*rebirthSpacing {
		s.rebirthsInARow = 0
	}
	s.rebirthsInARow++
}

// owesBirths reports whether data must wait for births that a host has asked for.
func (s *edgeSession) owesBirths() bool {
	return s.wantsBirths.Load() && !s.bornAt.IsZero() && s.rebirthsInARow < mostRebirthsInARow
}

// restartWithBirths begins anew with the births of the present, which the records after a sequence number will follow.
func (s *edgeSession) restartWithBirths(sequence int64) {
	s.wantsBirths.Store(false)
	s.bornAt = time.Time{}
	s.rewind(sequence)
	devices, through := s.publisher.present()
	if s.node != nil {
		s.node.Rebirth(devices, through)
		return
	}
	s.node = sparkplug.NewNode(sparkplug.Options{
		Address: s.address, BdSeq: s.bdSeq, Version: s.options.Version, Names: s.options.Names, Filter: s.options.Filter,
		Devices: devices, Backlog: through,
	})
}

func (d *delivery) rewind(sequence int64) {
	d.batch = follow.Batch{}
	d.position = sequence
	d.sent = sequence
}

func (s *edgeSession) takeRecord(ctx context.Context, head int64) error {
	if len(s.batch.Entries) == 0 {
		var err error
		s.batch, _, err = s.publisher.read(ctx, s.position, head)
		if err != nil {
			return err
		}
	}
	if len(s.batch.Entries) > 0 {
		s.node.Take(s.batch.Entries[0])
		s.position = s.batch.Entries[0].Sequence
		s.batch.Entries = s.batch.Entries[1:]
	}
	if len(s.batch.Entries) == 0 {
		s.position = s.batch.Through
	}
	return nil
}

// sendNext sends the node's next message, or else waits a little for the broker or the rate to allow that.
func (s *edgeSession) sendNext(kind sparkplug.Kind) error {
	throttle := s.publisher.throttle
	inFlight := s.receipts.inFlight()
	followsDeath := kind == sparkplug.DeviceBirth && s.hasSentDeath
	if !throttle.hasRoom(inFlight) || followsDeath && inFlight > 0 {
		s.receipts.await()
		return nil
	}
	if followsDeath {
		s.hasSentDeath = false
		s.client.pause(afterDeath, nil, nil)
		return nil
	}
	wait := throttle.take(s.maxRate())
	if wait > 0 {
		s.client.pause(min(wait, reportEvery), nil, nil)
		return nil
	}
	s.hasSentDeath = s.hasSentDeath || kind == sparkplug.DeviceDeath
	return s.receipts.send(s.node.Next(), s.sent)
}

func (s *edgeSession) usesSafeRate() bool {
	return s.options.MaxRate == 0 && !s.options.SkipsReadBack && !s.receipts.showLoss()
}

// maxRate is the highest rate whatever the broker takes, or zero for none.
func (s *edgeSession) maxRate() float64 {
	if s.usesSafeRate() {
		return s.safeRate.rate
	}
	return float64(s.options.MaxRate)
}

// report brings the status and the cursor up to date.
func (s *edgeSession) report(ctx context.Context) {
	s.reportedAt = time.Now()
	confirmed := s.receipts.confirmed(s.sent)
	s.publisher.confirmed.Store(confirmed)
	head, _ := s.options.Journal.Head()
	s.safeRate.noteBacklog(head - s.position)
	s.publisher.warn(s.safeRateWarning())
	s.noteRecovery(confirmed, head)
	deliveryError := s.deliveryError()
	switch {
	case deliveryError != nil:
		s.publisher.follower.Fail(deliveryError)
	case !s.receipts.confirmedAt.IsZero():
		s.publisher.advance(ctx, s.safelyConfirmed(confirmed))
	}
}

func (s *edgeSession) safeRateWarning() string {
	if !s.usesSafeRate() || !s.receipts.isMute[sparkplug.DeviceData] {
		return ""
	}
	return fmt.Sprintf("the broker does not send the node its own messages, so the gateway cannot see whether any are discarded, and keeps to %.0f a second; "+
		"let it read %s, or set max_rate or read_back: false", s.safeRate.rate, s.address.Filter("+"))
}

// deliveryError says why the broker does not count as taking messages, if it does not.
func (s *edgeSession) deliveryError() error {
	pending := s.receipts.pending
	if s.lossesInARow >= mostLossesInARow {
		return fmt.Errorf("the broker keeps discarding messages, last on %s; %s", s.lastLoss.topic, refusalAdvice)
	}
	if len(pending) > 0 && time.Since(pending[0].sentAt) >= stalledAfter && time.Since(s.receipts.confirmedAt) >= stalledAfter {
		return fmt.Errorf("%w; check whether it is frozen or overloaded", errNoAnswer)
	}
	return nil
}

// safelyConfirmed notes how far the records are confirmed, and returns how far that was before any break that may be unnoticed.
func (s *edgeSession) safelyConfirmed(confirmed int64) int64 {
	now := time.Now()
	s.checkpoints = append(s.checkpoints, checkpoint{confirmed, now})
	cursor := s.publisher.follower.Cursor()
	for now.Sub(s.checkpoints[0].at) >= longestUnnoticed(s.options.KeepAlive) {
		cursor = s.checkpoints[0].confirmed
		s.checkpoints = s.checkpoints[1:]
	}
	return cursor
}
