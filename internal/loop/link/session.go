package link

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"time"

	"github.com/hartgate/hartgate/internal/hart"
	"github.com/hartgate/hartgate/internal/hart/hartip"
)

const (
	wantedInactivity = time.Minute
	// responseTimeout leaves an I/O system time for retries on a wire of its own.
	responseTimeout = 5 * time.Second
	// leastPollTimeout is the wait for a poll on a server that has always been quick.
	leastPollTimeout = 1400 * time.Millisecond
	// quickTimeout is for what a server answers itself, and for vacant addresses.
	quickTimeout = time.Second
	// keepAliveTimeout is the wait before a keep-alive is repeated. A server may be busy with a silent device.
	keepAliveTimeout = 2 * time.Second
	initiateTries    = 3
	keepAliveTries   = 4
)

// errMaybePrimaryOnly marks the ways in which servers turn a secondary master away.
var errMaybePrimaryOnly = errors.New("no HART-IP session")

// Session is a HART-IP client's session with a server.
type Session struct {
	port     Port
	datagram bool
	latency  time.Duration
	tap      Tap
	warning  string
	sequence uint16
	unread   []byte
	buf      [hartip.MaxSize]byte

	slowestPoll peak
	pollsOwed   map[uint16]time.Time // when each poll without a response was sent

	keepAliveEvery time.Duration // zero until the session is open
	keepAliveAt    time.Time
	keepAliveOwed  bool // the last message sent was a keep-alive, and is not answered yet
	silences       int  // keep-alives in a row that were not answered
}

// NewSession initiates a session on a connection, which it takes over.
func NewSession(port Port, s Settings, tap Tap) (*Session, error) {
	_, datagram := port.(*udpPort)
	session := &Session{port: port, datagram: datagram, latency: s.Latency, tap: tap, pollsOwed: map[uint16]time.Time{}}
	err := session.initiate(s.Master)
	if err != nil {
		_ = port.Close()
		return nil, err
	}
	return session, nil
}

func (s *Session) initiate(master hart.Master) error {
	body := hartip.Session{Primary: master == hart.Primary, Inactivity: wantedInactivity}.Encode()
	tries, timeout := 1, responseTimeout
	if s.datagram {
		tries, timeout = initiateTries, quickTimeout
	}
	var m hartip.Message
	err := ErrNoReply
	for ; tries > 0 && errors.Is(err, ErrNoReply); tries-- {
		m, err = s.exchange(hartip.SessionInitiate, body, timeout)
	}
	switch {
	case errors.Is(err, ErrNoReply):
		return fmt.Errorf("%w: no HART-IP server answers; check the address, and that the server allows version 1", errMaybePrimaryOnly)
	case errors.Is(err, hartip.ErrMalformed):
		return err
	case err != nil:
		return fmt.Errorf("%w: %w", errMaybePrimaryOnly, err)
	case m.Status == hartip.BadMasterType:
		return fmt.Errorf("%w: the server refuses it: %s", errMaybePrimaryOnly, m.Status)
	case m.Type != hartip.Response || !m.Status.Accepted():
		return fmt.Errorf("the HART-IP server refuses a session: %s", m.Status)
	}
	// Servers change the timer, some without saying so in the status. Zero means none.
	timer := wantedInactivity
	if granted, ok := hartip.ParseSession(m.Body); ok && granted.Inactivity > 0 {
		timer = min(timer, granted.Inactivity)
	}
	s.keepAliveEvery = max(timer/2, 10*time.Millisecond)
	s.keepAliveAt = time.Now().Add(s.keepAliveEvery)
	return nil
}

// Transact implements Link. Sequence numbers keep late replies apart.
func (s *Session) Transact(ctx context.Context, request hart.Frame, _ int) (hart.Frame, error) {
	err := s.awaitKeepAlive()
	if err != nil {
		return hart.Frame{}, err
	}
	if ctx.Err() != nil {
		return hart.Frame{}, ctx.Err()
	}
	s.tap(OwnRequest, request)
	if request.Address.IsLong() && request.IsPoll() {
		s.expectPoll(s.sequence + 1)
	}
	m, err := s.exchange(hartip.TokenPassing, request.Encode(0), s.timeout(request))
	switch {
	case errors.Is(err, ErrNoReply):
		return hart.Frame{}, s.explainSilence()
	case err != nil:
		return hart.Frame{}, err
	case m.Type == hartip.Error:
		return hart.Frame{}, errors.New("the HART-IP server has closed the session")
	case m.Type != hartip.Response || len(m.Body) == 0:
		return hart.Frame{}, ErrNoReply
	}
	reply, err := hart.ParseFrame(m.Body)
	reply.Master = request.Master // some servers always name the primary
	if err != nil || !reply.Answers(request) {
		return hart.Frame{}, ErrGarbled
	}
	s.tap(OwnReply, reply)
	return reply, nil
}

// timeout gives up on a poll early where the server has always been quick, so that a
// silent device holds nothing up. Any other request may be a write, and gets all the time.
func (s *Session) timeout(request hart.Frame) time.Duration {
	slowest := s.slowestPoll.value(time.Now())
	switch {
	case !request.Address.IsLong():
		return quickTimeout
	case request.IsPoll() && slowest > 0:
		return min(max(2*slowest, leastPollTimeout), responseTimeout)
	}
	return responseTimeout
}

func (s *Session) expectPoll(sequence uint16) {
	now := time.Now()
	maps.DeleteFunc(s.pollsOwed, func(_ uint16, sent time.Time) bool { return now.Sub(sent) > 2*responseTimeout })
	s.pollsOwed[sequence] = now
}

// explainSilence tells a silent device from a lost session, by a keep-alive.
func (s *Session) explainSilence() error {
	if !s.keepAliveOwed {
		err := s.keepAlive()
		if err != nil {
			return err
		}
	}
	err := s.awaitKeepAlive()
	if err != nil {
		return err
	}
	return ErrNoReply
}

// Listen implements Link.
func (s *Session) Listen(d time.Duration) error {
	_, err := s.await(time.Now().Add(d), func(hartip.Message) bool { return false })
	if errors.Is(err, ErrNoReply) {
		return nil
	}
	return err
}

// Behaviour implements Link.
func (s *Session) Behaviour() Behaviour { return Behaviour{Protocol: HARTIP, Warning: s.warning} }

// Close implements Link. It frees the session at once, since servers have few.
func (s *Session) Close() error {
	_ = s.send(hartip.SessionClose, nil) // the connection may be gone already
	return s.port.Close()
}

func (s *Session) send(id hartip.ID, body []byte) error {
	s.sequence++
	s.keepAliveAt = time.Now().Add(s.keepAliveEvery)
	return write(s.port, hartip.Message{Type: hartip.Request, ID: id, Sequence: s.sequence, Body: body}.Encode())
}

// keepAlive sends one, and has it repeated unless the answer comes soon.
func (s *Session) keepAlive() error {
	if s.silences >= keepAliveTries {
		return errors.New("the HART-IP server has stopped answering; check the network and the server")
	}
	s.silences++
	s.keepAliveOwed = true
	err := s.send(hartip.KeepAlive, nil)
	s.keepAliveAt = time.Now().Add(keepAliveTimeout + s.latency)
	return err
}

// awaitKeepAlive returns once the last keep-alive is answered. Some servers parse
// one message for each read, and would drop a request that came right behind it.
func (s *Session) awaitKeepAlive() error {
	for s.keepAliveOwed {
		_, err := s.await(time.Now().Add(responseTimeout), func(hartip.Message) bool { return !s.keepAliveOwed })
		if err != nil && !errors.Is(err, ErrNoReply) {
			return err
		}
	}
	return nil
}

func (s *Session) exchange(id hartip.ID, body []byte, timeout time.Duration) (hartip.Message, error) {
	err := s.send(id, body)
	if err != nil {
		return hartip.Message{}, err
	}
	sequence := s.sequence
	return s.await(time.Now().Add(timeout+s.latency), func(m hartip.Message) bool {
		return m.Sequence == sequence && m.ID == id
	})
}

// await keeps the session alive until the wanted message comes or time is up.
func (s *Session) await(deadline time.Time, wanted func(hartip.Message) bool) (hartip.Message, error) {
	for {
		m, rest, err := hartip.Parse(s.unread)
		switch {
		case err == nil:
			s.unread = rest
			s.heard(m)
			if m.Type != hartip.Publish && m.Type != hartip.Request && wanted(m) {
				return m, nil
			}
			s.overhear(m)
			continue
		case s.datagram:
			s.unread = nil
		case !errors.Is(err, hartip.ErrIncomplete):
			return hartip.Message{}, fmt.Errorf("the server's answer is %w; for a serial device server use tcp://", err)
		}
		if !time.Now().Before(deadline) {
			return hartip.Message{}, ErrNoReply
		}
		err = s.receive(deadline)
		if err != nil {
			return hartip.Message{}, err
		}
	}
}

func (s *Session) receive(deadline time.Time) error {
	if s.keepAliveEvery > 0 {
		if !time.Now().Before(s.keepAliveAt) {
			err := s.keepAlive()
			if err != nil {
				return err
			}
		}
		deadline = earliest(deadline, s.keepAliveAt)
	}
	data, err := readUntil(s.port, s.buf[:], deadline)
	s.unread = append(s.unread, data...)
	return err
}

// heard takes any response as proof that the session still exists, and learns how long polls take.
func (s *Session) heard(m hartip.Message) {
	if m.Type != hartip.Response {
		return
	}
	now := time.Now()
	switch {
	case m.ID != hartip.KeepAlive:
		s.silences = 0
	case m.Sequence == s.sequence:
		s.silences, s.keepAliveOwed, s.keepAliveAt = 0, false, now.Add(s.keepAliveEvery*3/4)
	case s.keepAliveOwed:
		// This answers an earlier one, so the last needs more time too.
		s.keepAliveAt = now.Add(2 * keepAliveTimeout)
	}
	if sent, owed := s.pollsOwed[m.Sequence]; owed && m.ID == hartip.TokenPassing {
		delete(s.pollsOwed, m.Sequence)
		s.slowestPoll.note(max(now.Sub(sent), time.Millisecond), now)
	}
}

func (s *Session) overhear(m hartip.Message) {
	f, err := hart.ParseFrame(m.Body)
	switch {
	case m.ID != hartip.TokenPassing || err != nil || f.Kind == hart.STX:
	case m.Type == hartip.Publish:
		s.tap(Burst, f)
	default:
		s.tap(LateReply, f)
	}
}
