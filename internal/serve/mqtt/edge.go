package mqtt

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hartgate/hartgate/internal/serve/mqtt/sparkplug"
	"github.com/hartgate/hartgate/internal/store/follow"
)

const (
	// bdSeqMemo has the number for the next connection, so that the late will of a killed gateway matches no later birth.
	bdSeqMemo = "bdSeq"
	// readBackPause is how long the node does not subscribe to its own topics after a broker has disconnected it for that.
	readBackPause = time.Hour
)

// edgeSession is a Sparkplug edge node on one connection. This file opens and closes it, and listens to hosts. edge_delivery.go sends.
type edgeSession struct {
	publisher *Publisher
	options   *Options
	client    *client
	receipts  *receipts
	address   sparkplug.Address
	bdSeq     uint8

	mu          sync.Mutex // for what the library's goroutine notes
	host        sparkplug.HostState
	hostHasLeft bool
	// hostIsNew says that the primary host has begun another session without having been seen offline.
	hostIsNew   atomic.Bool
	wantsBirths atomic.Bool

	delivery
}

func openSparkplug(ctx context.Context, p *Publisher, conn net.Conn, memos map[string][]byte) (follow.Connection, error) {
	o := &p.options
	s := &edgeSession{publisher: p, options: o, address: sparkplug.Address{Group: o.Group, Node: o.Node}}
	s.rewind(p.follower.Cursor())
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
	s.receipts = newReceipts(s.client, p.throttle, s.address.CommandTopic())
	err = s.subscribe()
	if err != nil {
		s.Close(ctx)
		return nil, err
	}
	return s, nil
}

func (s *edgeSession) subscribe() error {
	err := s.client.subscribe(s.address.CommandTopic(), atLeastOnce, s.noteCommand)
	if err == nil && s.options.PrimaryHost != "" {
		err = s.client.subscribe(sparkplug.StateTopic(s.options.PrimaryHost), atLeastOnce, s.noteHost)
	}
	if err != nil {
		return err
	}
	for _, kind := range sparkplug.Kinds {
		err = s.readBack(kind)
		if err != nil {
			return err
		}
	}
	return nil
}

// readBack subscribes to the node's own messages of one kind. A broker need not allow that.
func (s *edgeSession) readBack(kind sparkplug.Kind) error {
	if s.options.SkipsReadBack || time.Now().Before(s.publisher.readBackPausedUntil) {
		s.receipts.isMute[kind] = true
		return nil
	}
	topics := s.address.Filter(kind)
	err := s.client.subscribe(topics, atMostOnce, s.receipts.noteEcho)
	if errors.Is(err, errSubscriptionRefused) {
		s.receipts.isMute[kind] = true
		return nil
	}
	if err != nil {
		s.publisher.readBackPausedUntil = time.Now().Add(readBackPause)
		return fmt.Errorf("subscribing to %s has failed, so the next connection does without: %w", topics, err)
	}
	return nil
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
	switch s.host.Note(payload) {
	case sparkplug.HostHasLeft:
		s.hostHasLeft = true
	case sparkplug.HostHasRestarted:
		s.hostIsNew.Store(true)
	case sparkplug.HostMissedNothing:
	}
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

// Close sends the death even if there has been no birth, as the specification demands before any DISCONNECT.
// It leaves nothing to repeat after an orderly stop, since the broker has acknowledged the death that came behind all data.
func (s *edgeSession) Close(context.Context) {
	confirmed := s.publisher.confirmed.Swap(0)
	isHeard := s.client.leave(s.death())
	if isHeard && s.isComplete {
		s.publisher.follower.Resume(confirmed)
	}
}
