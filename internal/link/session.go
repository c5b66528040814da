package link

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/hartgate/hartgate/internal/hart"
	"github.com/hartgate/hartgate/internal/hart/hartip"
)

const (
	wantedInactivity = time.Minute
	// responseTimeout leaves an I/O system time for retries on a wire of its own.
	responseTimeout = 5 * time.Second
	// quickTimeout is for what a server answers itself, and for vacant addresses.
	quickTimeout   = time.Second
	initiateTries  = 3
	keepAliveTries = 4
)

// Session is a HART-IP client's session with a server.
type Session struct {
	port     Port
	datagram bool
	latency  time.Duration
	tap      Tap
	sequence uint16
	unread   []byte
	buf      [hartip.MaxSize]byte

	keepAliveEvery time.Duration // zero until the session is open
	keepAliveAt    time.Time
	keepAlivesOwed int
}

// NewSession initiates a session on a connection, which it takes over.
func NewSession(port Port, s Settings, tap Tap) (Link, error) {
	_, datagram := port.(*udpPort)
	session := &Session{port: port, datagram: datagram, latency: s.Latency, tap: tap}
	if err := session.initiate(s.Master); err != nil {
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
		return errors.New("no HART-IP server answers; check the address, and that the server allows version 1")
	case err != nil:
		return err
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
	if err := ctx.Err(); err != nil {
		return hart.Frame{}, err
	}
	timeout := responseTimeout
	if !request.Address.IsLong() {
		timeout = quickTimeout
	}
	s.tap(OwnRequest, request)
	m, err := s.exchange(hartip.TokenPassing, request.Encode(0), timeout)
	if errors.Is(err, ErrNoReply) {
		// Either the device or the session is gone, and a keep-alive tells which.
		if err := s.keepAlive(); err != nil {
			return hart.Frame{}, err
		}
	}
	switch {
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

// Listen implements Link.
func (s *Session) Listen(d time.Duration) error {
	_, err := s.await(time.Now().Add(d), func(hartip.Message) bool { return false })
	if errors.Is(err, ErrNoReply) {
		return nil
	}
	return err
}

// Close implements Link. It frees the session at once, since servers have few.
func (s *Session) Close() error {
	_ = s.send(hartip.SessionClose, nil) // the connection may be gone already
	return s.port.Close()
}

func (s *Session) send(id hartip.ID, body []byte) error {
	s.sequence++
	if s.keepAlivesOwed == 0 {
		s.keepAliveAt = time.Now().Add(s.keepAliveEvery)
	}
	return write(s.port, hartip.Message{Type: hartip.Request, ID: id, Sequence: s.sequence, Body: body}.Encode())
}

func (s *Session) keepAlive() error {
	if s.keepAlivesOwed >= keepAliveTries {
		return errors.New("the HART-IP server has stopped answering; check the network and the server")
	}
	s.keepAlivesOwed++
	s.keepAliveAt = time.Now().Add(max(min(s.keepAliveEvery, quickTimeout), quickTimeout/4) + s.latency)
	return s.send(hartip.KeepAlive, nil)
}

func (s *Session) exchange(id hartip.ID, body []byte, timeout time.Duration) (hartip.Message, error) {
	if err := s.send(id, body); err != nil {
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
			if m.Type != hartip.Publish && m.Type != hartip.Request && wanted(m) {
				s.heard(m)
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
		if err := s.receive(deadline); err != nil {
			return hartip.Message{}, err
		}
	}
}

func (s *Session) receive(deadline time.Time) error {
	if s.keepAliveEvery > 0 {
		if !time.Now().Before(s.keepAliveAt) {
			if err := s.keepAlive(); err != nil {
				return err
			}
		}
		deadline = earliest(deadline, s.keepAliveAt)
	}
	data, err := readUntil(s.port, s.buf[:], deadline)
	s.unread = append(s.unread, data...)
	return err
}

// heard takes any response as proof that the session still exists.
func (s *Session) heard(m hartip.Message) {
	if m.Type == hartip.Response && s.keepAlivesOwed > 0 {
		s.keepAlivesOwed, s.keepAliveAt = 0, time.Now().Add(s.keepAliveEvery*3/4)
	}
}

func (s *Session) overhear(m hartip.Message) {
	s.heard(m)
	f, err := hart.ParseFrame(m.Body)
	switch {
	case m.ID != hartip.TokenPassing || err != nil || f.Kind == hart.STX:
	case m.Type == hartip.Publish:
		s.tap(Burst, f)
	default:
		s.tap(LateReply, f)
	}
}
