package mqtt

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync"
	"sync/atomic"
	"time"

	paho "github.com/eclipse/paho.mqtt.golang"

	"github.com/hartgate/hartgate/internal/mqtt/sparkplug"
	"github.com/hartgate/hartgate/internal/store/follow"
)

const (
	// bdSeqMemo has the number for the next connection, so that the late will of a killed gateway matches no later birth.
	bdSeqMemo = "bdSeq"
	// rebirthSpacing keeps a host that asks without end from leaving no time for data.
	rebirthSpacing = time.Second
)

// edgeSession is a Sparkplug edge node on one connection.
//
// Nothing is acknowledged, and a break can go unnoticed for about two keep-alives.
// So the cursor stays that far behind what has been sent, and the next connection repeats that much.
type edgeSession struct {
	publisher *Publisher
	options   *Options
	client    *client
	address   sparkplug.Address
	bdSeq     uint8

	mu          sync.Mutex // for what the library's goroutine notes
	host        sparkplug.HostState
	hostHasLeft bool
	wantsBirths atomic.Bool

	node       *sparkplug.Node // nil until it is born
	bornAt     time.Time
	position   int64 // the last record that the node has taken
	milestones []milestone
	isComplete bool // the last delivery has been made
}

// milestone says how far the records had been sent at some time.
type milestone struct {
	sent int64
	at   time.Time
}

func openSparkplug(ctx context.Context, p *Publisher, conn net.Conn, memos map[string][]byte) (follow.Connection, error) {
	o := &p.options
	s := &edgeSession{publisher: p, options: o, address: sparkplug.Address{Group: o.Group, Node: o.Node}, position: p.follower.Cursor()}
	if len(memos[bdSeqMemo]) == 1 {
		s.bdSeq = memos[bdSeqMemo][0]
	}
	err := o.Journal.SetMemo(ctx, o.Follower(), bdSeqMemo, []byte{s.bdSeq + 1})
	if err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	s.client, err = connect(ctx, conn, o, s.death())
	if err != nil {
		return nil, err
	}
	err = s.client.subscribe(s.address.CommandTopic(), s.noteCommand)
	if err == nil && o.PrimaryHost != "" {
		err = s.client.subscribe(sparkplug.StateTopic(o.PrimaryHost), s.noteHost)
	}
	if err != nil {
		s.Close(ctx)
		return nil, err
	}
	return s, nil
}

func (s *edgeSession) death() message {
	death := s.address.Death(s.bdSeq)
	return message{topic: death.Topic, payload: death.Payload, qos: atLeastOnce}
}

// noteCommand passes over a retained command, which was meant for an earlier birth.
func (s *edgeSession) noteCommand(payload []byte, isRetained bool) {
	if !isRetained && sparkplug.AsksForRebirth(payload) {
		s.wantsBirths.Store(true)
	}
}

func (s *edgeSession) noteHost(payload []byte, _ bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	wasOnline := s.host.IsOnline
	s.host.Note(payload)
	s.hostHasLeft = s.hostHasLeft || wasOnline && !s.host.IsOnline
}

// hostState says whether the node may be born, and fails once the primary host has gone, however briefly.
func (s *edgeSession) hostState() (isReady bool, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.hostHasLeft {
		return false, fmt.Errorf("the primary host %s has gone offline", s.options.PrimaryHost)
	}
	return s.options.PrimaryHost == "" || s.host.IsOnline, nil
}

func (s *edgeSession) Deliver(ctx context.Context, head int64, isLast bool) error {
	lookedAt := time.Now()
	for {
		err := s.attend()
		if err != nil {
			return err
		}
		if s.node == nil {
			s.publisher.follower.Fail(fmt.Errorf("the broker is reached, but the primary host %s is not online", s.options.PrimaryHost))
			return nil
		}
		if time.Since(lookedAt) >= lookEvery {
			lookedAt = time.Now()
			s.node.NoteDeaths(s.options.Devices())
		}
		err = s.sendBatch(ctx, head)
		if err != nil {
			return err
		}
		if s.position >= head {
			s.isComplete = isLast
			return nil
		}
	}
}

// attend acts on what has happened since the last batch, so that a long backlog holds up neither a rebirth nor the node's death.
func (s *edgeSession) attend() error {
	isReady, hostErr := s.hostState()
	err := errors.Join(s.client.err(), s.publisher.checkJournal(), hostErr)
	switch {
	case err != nil, !isReady:
	case s.node == nil:
		s.wantsBirths.Store(false)
		s.bornAt = time.Now()
		devices, through := s.publisher.present()
		s.node = sparkplug.NewNode(sparkplug.Options{
			Address: s.address, BdSeq: s.bdSeq, Version: s.options.Version, Selection: s.options.Filter, Devices: devices, Backlog: through,
		})
	case s.wantsBirths.Load() && time.Since(s.bornAt) >= rebirthSpacing:
		s.wantsBirths.Store(false)
		s.bornAt = time.Now()
		s.node.Rebirth()
	}
	return err
}

func (s *edgeSession) sendBatch(ctx context.Context, head int64) error {
	if s.position < head {
		b, _, err := s.publisher.read(ctx, s.position, head)
		if err != nil {
			return err
		}
		for _, e := range b.Entries {
			s.node.Take(e)
		}
		s.position = b.Through
	}
	sent := s.node.Reached(s.position)
	err := s.publish(s.node.Unsent())
	if err != nil {
		return err
	}
	s.publisher.sent.Store(sent)
	s.publisher.advance(ctx, s.trailing(sent))
	return nil
}

// publish returns once all is written to the connection.
func (s *edgeSession) publish(messages []sparkplug.Message) error {
	tokens := make([]paho.Token, len(messages))
	var err error
	for i := 0; i < len(messages) && err == nil; i++ {
		tokens[i], err = s.client.send(message{topic: messages[i].Topic, payload: messages[i].Payload, qos: atMostOnce})
	}
	for i := 0; i < len(tokens) && err == nil; i++ {
		err = s.client.await(tokens[i])
	}
	return err
}

// trailing notes how far the records have been sent, and returns how far that was before any break that may be unnoticed.
func (s *edgeSession) trailing(sent int64) int64 {
	now := time.Now()
	s.milestones = append(s.milestones, milestone{sent, now})
	cursor := s.publisher.follower.Cursor()
	for now.Sub(s.milestones[0].at) >= longestUnnoticed(s.options.KeepAlive) {
		cursor = s.milestones[0].sent
		s.milestones = s.milestones[1:]
	}
	return cursor
}

// Close leaves nothing to repeat after an orderly stop, since the broker has acknowledged the death that came behind all data.
func (s *edgeSession) Close(context.Context) {
	sent := s.publisher.sent.Swap(0)
	if s.node == nil {
		s.client.disconnect()
		return
	}
	isHeard := s.client.leave(s.death())
	if isHeard && s.isComplete {
		s.publisher.follower.Resume(sent)
	}
}
