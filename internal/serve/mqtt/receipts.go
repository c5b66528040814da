package mqtt

import (
	"hash/maphash"
	"sync"
	"sync/atomic"
	"time"

	paho "github.com/eclipse/paho.mqtt.golang"

	"github.com/hartgate/hartgate/internal/lib/pace"
	"github.com/hartgate/hartgate/internal/serve/mqtt/sparkplug"
)

const (
	// roundTripAfter is how long a message waits for its confirmation before a round trip follows it.
	roundTripAfter = 500 * time.Millisecond
	// echoWithin is how long after the broker has read a message it must have sent it back.
	echoWithin = 2 * time.Second
)

// receipts find out what has become of Sparkplug's messages, which go at QoS 0 and are never acknowledged.
//
// The node subscribes to its own topics, and a message that comes back is confirmed. A round trip, which is a repeated
// SUBSCRIBE, shows that the broker has read all that came before. A message that has been read and does not come back was
// discarded. Where no message of its kind has ever come back, the broker does not let the node read those, and having been read is all the confirmation there is.
type receipts struct {
	client   *client
	throttle *throttle
	// tripTopic is one that the node has subscribed to.
	tripTopic string

	pending []*receipt   // in the order of sending
	trips   []*roundTrip // those that are unanswered, in the same order
	// uncovered counts the last of the pending messages that no round trip follows, and unread those that no answered one does.
	uncovered, unread int
	// isMute has the kinds of message that the broker does not send back.
	isMute      map[sparkplug.Kind]bool
	confirmedAt time.Time

	seed      maphash.Seed
	echoed    chan struct{} // has a value after an echo
	mu        sync.Mutex    // for what the library's goroutine notes
	awaited   map[uint64]*receipt
	hasEchoed map[sparkplug.Kind]bool
}

// receipt stands for a message that awaits its confirmation.
type receipt struct {
	kind  sparkplug.Kind
	topic string
	hash  uint64 // of the payload
	// before is the last record whose messages were all sent before this one.
	before int64
	sentAt time.Time
	trip   *roundTrip // the first that was sent after it, or nil
	isBack atomic.Bool
}

type roundTrip struct {
	token              paho.Token
	sentAt, answeredAt time.Time
	// covers counts the pending messages between the round trip before and this one.
	covers int
}

func newReceipts(c *client, t *throttle, tripTopic string) *receipts {
	return &receipts{
		client: c, throttle: t, tripTopic: tripTopic, isMute: map[sparkplug.Kind]bool{},
		seed: maphash.MakeSeed(), echoed: make(chan struct{}, 1), awaited: map[uint64]*receipt{}, hasEchoed: map[sparkplug.Kind]bool{},
	}
}

// noteEcho runs on the library's goroutine.
func (r *receipts) noteEcho(payload []byte, _ bool) {
	hash := maphash.Bytes(r.seed, payload)
	r.mu.Lock()
	defer r.mu.Unlock()
	sent := r.awaited[hash]
	if sent == nil {
		return
	}
	sent.isBack.Store(true)
	r.hasEchoed[sent.kind] = true
	pace.Wake(r.echoed)
}

func (r *receipts) comesBack(kind sparkplug.Kind) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.hasEchoed[kind]
}

// showLoss reports whether discarded data would be noticed.
func (r *receipts) showLoss() bool {
	return r.comesBack(sparkplug.DeviceData) || r.comesBack(sparkplug.NodeBirth) && !r.isMute[sparkplug.DeviceData]
}

// inFlight counts the messages that fill the window.
func (r *receipts) inFlight() int {
	if len(r.pending) > 0 && r.comesBack(r.pending[0].kind) {
		return len(r.pending)
	}
	return r.unread
}

func (r *receipts) send(m sparkplug.Message, before int64) error {
	sent := &receipt{kind: m.Kind, topic: m.Topic, hash: maphash.Bytes(r.seed, m.Payload), before: before, sentAt: time.Now()}
	r.mu.Lock()
	r.awaited[sent.hash] = sent
	r.mu.Unlock()
	r.pending = append(r.pending, sent)
	r.uncovered++
	r.unread++
	_, err := r.client.send(message{topic: m.Topic, payload: m.Payload, qos: atMostOnce})
	return err
}

// confirmed is the last record up to which the broker has confirmed everything, given the last that has been sent.
func (r *receipts) confirmed(sent int64) int64 {
	if len(r.pending) == 0 {
		return sent
	}
	return r.pending[0].before
}

// update takes the confirmations that have come, and asks for more. It returns the oldest message if the broker has discarded that.
func (r *receipts) update() (discarded *receipt, err error) {
	for len(r.trips) > 0 && isDone(r.trips[0].token) {
		err = r.trips[0].token.Error()
		if err != nil {
			return nil, err
		}
		r.trips[0].answeredAt = time.Now()
		r.unread -= r.trips[0].covers
		r.trips = r.trips[1:]
	}
	discarded = r.takeConfirmed()
	if r.needsRoundTrip() {
		r.beginRoundTrip()
	}
	return discarded, nil
}

func (r *receipts) takeConfirmed() (discarded *receipt) {
	inFlight := len(r.pending)
	for len(r.pending) > 0 {
		oldest := r.pending[0]
		isRead := oldest.trip != nil && !oldest.trip.answeredAt.IsZero()
		switch {
		case oldest.isBack.Load():
			r.throttle.noteConfirmed(oldest.sentAt, time.Since(oldest.sentAt), inFlight)
		case !isRead:
			return nil
		case r.isMute[oldest.kind] && !r.comesBack(oldest.kind):
			r.throttle.noteConfirmed(oldest.sentAt, oldest.trip.answeredAt.Sub(oldest.trip.sentAt), inFlight)
		case time.Since(oldest.trip.answeredAt) < echoWithin:
			return nil
		case !r.comesBack(oldest.kind):
			r.isMute[oldest.kind] = true
			continue
		case time.Since(r.confirmedAt) < echoWithin:
			return nil // the broker may be as slow to send as others are to read
		default:
			return oldest
		}
		r.dropOldest()
		r.confirmedAt = time.Now()
	}
	return nil
}

func (r *receipts) dropOldest() {
	oldest := r.pending[0]
	r.pending[0] = nil
	r.pending = r.pending[1:]
	switch {
	case oldest.trip == nil:
		r.uncovered--
		r.unread--
	case oldest.trip.answeredAt.IsZero():
		oldest.trip.covers--
		r.unread--
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.awaited, oldest.hash)
}

// giveUp forgets the pending messages, whose records are to be sent again.
func (r *receipts) giveUp() {
	for len(r.pending) > 0 {
		r.dropOldest()
	}
}

func (r *receipts) needsRoundTrip() bool {
	if r.uncovered == 0 {
		return false
	}
	first := r.pending[len(r.pending)-r.uncovered]
	fillsHalfTheWindow := !r.throttle.hasRoom(2 * r.uncovered)
	return time.Since(first.sentAt) >= roundTripAfter || fillsHalfTheWindow && !r.comesBack(first.kind)
}

func (r *receipts) beginRoundTrip() {
	trip := &roundTrip{token: r.client.resubscribe(r.tripTopic), sentAt: time.Now(), covers: r.uncovered}
	for _, sent := range r.pending[len(r.pending)-r.uncovered:] {
		sent.trip = trip
	}
	r.uncovered = 0
	r.trips = append(r.trips, trip)
}

// await returns when a confirmation may have come, or after a short while.
func (r *receipts) await() {
	var answered <-chan struct{}
	if len(r.trips) > 0 {
		answered = r.trips[0].token.Done()
	}
	r.client.pause(reportEvery, r.echoed, answered)
}
