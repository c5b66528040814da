package link

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/hartgate/hartgate/internal/hart"
)

const (
	// greetingTime is how long a device server has to show that it speaks telnet, before anything is sent.
	greetingTime = time.Second
	// negotiationTime is how long it has to agree to RFC 2217 and confirm the settings.
	negotiationTime = 3 * time.Second
)

// Dialer makes a new connection to an endpoint.
type Dialer func(context.Context) (Port, error)

// Open connects to an endpoint.
func Open(ctx context.Context, to Endpoint, s Settings, tap Tap) (Link, error) {
	dial := func(ctx context.Context) (Port, error) {
		switch to.Medium {
		case Serial:
			return openSerial(to.Address, s)
		case HARTIPOverUDP:
			return dialUDP(ctx, to.Address)
		default:
			return dialTCP(ctx, to.Address)
		}
	}
	return OpenOver(ctx, dial, to.Medium, s, tap)
}

// OpenOver is Open for a connection of the caller's making.
func OpenOver(ctx context.Context, dial Dialer, medium Medium, s Settings, tap Tap) (Link, error) {
	if !medium.IsWire() {
		return openSession(ctx, dial, s, tap)
	}
	port, err := dial(ctx)
	if err != nil {
		return nil, err
	}
	bus := NewBus(port, s, tap)
	switch medium {
	case SerialOverTCP:
		bus.coding = new(telnet)
		err = bus.Listen(greetingTime)
	case SerialOverRFC2217:
		err = setUpComPort(bus, s.Baud)
	default:
	}
	if err != nil {
		_ = port.Close()
		return nil, err
	}
	return bus, nil
}

func setUpComPort(bus *Bus, baud int) error {
	server := &telnet{comPort: newComPort(baud)}
	bus.coding = server
	err := write(bus.port, server.open())
	limit := time.Now().Add(negotiationTime + bus.token.latency)
	for err == nil && time.Now().Before(limit) && server.ours[optionComPort] != declined && !server.comPort.isAnswered() {
		err = bus.receive(limit)
	}
	if err == nil && server.ours[optionComPort] != agreed {
		return fmt.Errorf("the server does not speak RFC 2217; switch that on, or set the server to %d bit/s 8O1 and use tcp://", baud)
	}
	return err
}

// openSession falls back to a primary session, since FieldComm's reference server and those built on it take no other.
func openSession(ctx context.Context, dial Dialer, s Settings, tap Tap) (Link, error) {
	try := func(s Settings) (*Session, error) {
		port, err := dial(ctx)
		if err != nil {
			return nil, err
		}
		return NewSession(port, s, tap)
	}
	session, err := try(s)
	if s.Master == hart.Secondary && errors.Is(err, errMaybePrimaryOnly) && ctx.Err() == nil {
		s.Master = hart.Primary
		session, err = try(s)
		if err == nil {
			session.warning = "the server takes no secondary master, so the session is a primary one"
		}
	}
	if err != nil {
		return nil, err
	}
	return session, nil
}
