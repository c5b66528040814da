package mqtttest

import (
	"context"
	"net"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/eclipse/paho.mqtt.golang/packets"
	"golang.org/x/time/rate"
)

// Limits are the ways in which brokers hold a client back. The zero value is a fast broker that allows everything.
type Limits struct {
	// Reads is how many messages it reads a second, after a first ReadBurst at once.
	Reads     rate.Limit
	ReadBurst int
	// Takes is how many messages it takes in each second of the clock. It discards the rest without a word.
	Takes int
	// Refuses is a part of the topics whose messages it always discards.
	Refuses string
	// Delay is how long its answers are under way.
	Delay time.Duration
	// OwnTopics is what it does when an edge node subscribes to its own messages.
	OwnTopics Access
}

// Access is how a broker treats a subscription.
type Access uint8

// The treatments.
const (
	Allowed Access = iota
	// Ignored is a subscription that is granted, and gets nothing.
	Ignored
	Refused
	Disconnected
)

// Limited is a broker for one client at a time, in memory, so that it runs in virtual time.
type Limited struct {
	mu       sync.Mutex
	limits   Limits
	taken    []Message
	connects []time.Time
	// withdrawals has the last topic before each DISCONNECT.
	withdrawals []string
	session     *session
	retained    map[string][]byte
}

type session struct {
	answers chan answer
	filters []string
	second  int64
	count   int // of the messages in that second
}

type answer struct {
	packet packets.ControlPacket
	due    time.Time
}

// NewLimited has no client yet.
func NewLimited(limits Limits) *Limited {
	return &Limited{limits: limits, retained: map[string][]byte{}}
}

// Refuse changes Limits.Refuses.
func (b *Limited) Refuse(part string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.limits.Refuses = part
}

// Taken returns the client's messages that it has not discarded.
func (b *Limited) Taken() []Message {
	b.mu.Lock()
	defer b.mu.Unlock()
	return slices.Clone(b.taken)
}

// Connects returns the times of all connections.
func (b *Limited) Connects() []time.Time {
	b.mu.Lock()
	defer b.mu.Unlock()
	return slices.Clone(b.connects)
}

// Withdrawals returns for each DISCONNECT the topic of the message before it.
func (b *Limited) Withdrawals() []string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return slices.Clone(b.withdrawals)
}

// Publish is a message of another client. It returns how many messages had been taken until then.
func (b *Limited) Publish(m Message) (taken int) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if m.IsRetained {
		b.retained[m.Topic] = m.Payload
	}
	b.route(m.Topic, m.Payload)
	return len(b.taken)
}

func (b *Limited) route(topic string, payload []byte) {
	matches := func(filter string) bool { return strings.HasPrefix(topic+"/", strings.TrimSuffix(filter, "#")) }
	if b.session != nil && slices.ContainsFunc(b.session.filters, matches) {
		b.answer(b.session, &packets.PublishPacket{FixedHeader: packets.FixedHeader{MessageType: packets.Publish}, TopicName: topic, Payload: payload})
	}
}

func (b *Limited) answer(s *session, p packets.ControlPacket) {
	s.answers <- answer{p, time.Now().Add(b.limits.Delay)}
}

// Dial makes a connection, which lasts until either end closes it.
func (b *Limited) Dial(context.Context) (net.Conn, error) {
	const moreThanAnyWindow = 10_000
	near, far := net.Pipe()
	s := &session{answers: make(chan answer, moreThanAnyWindow)}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.session = s
	b.connects = append(b.connects, time.Now())
	go b.serve(far, s, b.limits)
	go func() {
		for a := range s.answers {
			time.Sleep(time.Until(a.due))
			_ = a.packet.Write(far)
		}
	}()
	return near, nil
}

func (b *Limited) serve(conn net.Conn, s *session, limits Limits) {
	reading := rate.NewLimiter(limits.Reads, max(limits.ReadBurst, 1))
	for {
		p, err := packets.ReadPacket(conn)
		if err != nil || !b.take(s, p) {
			break
		}
		_, isMessage := p.(*packets.PublishPacket)
		if isMessage && limits.Reads > 0 {
			time.Sleep(reading.Reserve().Delay())
		}
	}
	_ = conn.Close()
	b.mu.Lock()
	defer b.mu.Unlock()
	close(s.answers)
	if b.session == s {
		b.session = nil
	}
}

func (b *Limited) take(s *session, packet packets.ControlPacket) (staysConnected bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	switch p := packet.(type) {
	case *packets.ConnectPacket:
		b.answer(s, packets.NewControlPacket(packets.Connack))
	case *packets.PingreqPacket:
		b.answer(s, packets.NewControlPacket(packets.Pingresp))
	case *packets.PublishPacket:
		b.takeMessage(s, p)
	case *packets.SubscribePacket:
		return b.takeSubscription(s, p)
	case *packets.DisconnectPacket:
		last := ""
		if len(b.taken) > 0 {
			last = b.taken[len(b.taken)-1].Topic
		}
		b.withdrawals = append(b.withdrawals, last)
		return false
	}
	return true
}

func (b *Limited) takeMessage(s *session, p *packets.PublishPacket) {
	if s.second != time.Now().Unix() {
		s.second = time.Now().Unix()
		s.count = 0
	}
	s.count++
	if b.limits.Takes > 0 && s.count > b.limits.Takes || b.limits.Refuses != "" && strings.Contains(p.TopicName, b.limits.Refuses) {
		return
	}
	b.taken = append(b.taken, Message{Topic: p.TopicName, Payload: p.Payload, QoS: int(p.Qos), IsRetained: p.Retain})
	b.route(p.TopicName, p.Payload)
	if p.Qos > 0 {
		b.answer(s, &packets.PubackPacket{FixedHeader: packets.FixedHeader{MessageType: packets.Puback}, MessageID: p.MessageID})
	}
}

func (b *Limited) takeSubscription(s *session, p *packets.SubscribePacket) (staysConnected bool) {
	filter, code, access := p.Topics[0], p.Qoss[0], Allowed
	if strings.HasSuffix(filter, "#") {
		access = b.limits.OwnTopics
	}
	switch access {
	case Allowed:
		s.filters = append(slices.DeleteFunc(s.filters, func(other string) bool { return other == filter }), filter)
	case Ignored:
	case Refused:
		code = 0x80
	case Disconnected:
		return false
	}
	b.answer(s, &packets.SubackPacket{FixedHeader: packets.FixedHeader{MessageType: packets.Suback}, MessageID: p.MessageID, ReturnCodes: []byte{code}})
	if b.retained[filter] != nil {
		b.route(filter, b.retained[filter])
	}
	return true
}
