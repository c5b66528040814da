package mqtt

import (
	"bufio"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/url"
	"os"
	"time"

	paho "github.com/eclipse/paho.mqtt.golang"
	"github.com/eclipse/paho.mqtt.golang/packets"
	"golang.org/x/time/rate"
)

const (
	connectTimeout = 10 * time.Second
	// writeTimeout is how long a broker may take none of what is sent to it.
	writeTimeout = 10 * time.Second
	// farewellTimeout is how long the last message of a connection is waited for.
	farewellTimeout = time.Second

	atMostOnce, atLeastOnce = 0, 1
	mqtt311                 = 4
)

var errNoAnswer = errors.New("the broker does not answer")

// message is what is published.
type message struct {
	topic      string
	payload    []byte
	qos        byte
	isRetained bool
}

// client is one connection to a broker. It never reconnects, since the library
// would then repeat an old will, and report success for messages that it drops.
type client struct {
	paho    paho.Client
	life    context.Context // its cause says why the connection has ended
	end     context.CancelCauseFunc
	limiter *rate.Limiter
	// patience is how long the broker may take over an acknowledgement.
	patience time.Duration
}

// bufferedConn spares the library three system calls for each acknowledgement.
type bufferedConn struct {
	net.Conn
	reader *bufio.Reader
}

func (c bufferedConn) Read(p []byte) (int, error) { return c.reader.Read(p) }

func dial(ctx context.Context, address string, secure *tls.Config) (net.Conn, error) {
	dialer := &net.Dialer{Timeout: connectTimeout}
	if secure == nil {
		return dialer.DialContext(ctx, "tcp", address)
	}
	return (&tls.Dialer{NetDialer: dialer, Config: secure}).DialContext(ctx, "tcp", address)
}

// connect begins a clean session on a connection, which it owns from then on. The context bounds the client's life.
func connect(ctx context.Context, conn net.Conn, o *Options, will message) (*client, error) {
	c := &client{patience: 2 * o.KeepAlive, limiter: rate.NewLimiter(rate.Inf, 1)}
	if o.MaxRate > 0 {
		c.limiter = rate.NewLimiter(rate.Limit(o.MaxRate), max(o.MaxRate/10, 1))
	}
	c.life, c.end = context.WithCancelCause(ctx)
	context.AfterFunc(c.life, func() { _ = conn.Close() })
	buffered := bufferedConn{conn, bufio.NewReader(conn)}
	settings := paho.NewClientOptions().
		AddBroker("tcp://broker").
		SetCustomOpenConnectionFn(func(*url.URL, paho.ClientOptions) (net.Conn, error) { return buffered, nil }).
		SetLogger(slog.New(slog.DiscardHandler)). // by default it formats several lines for each message, and then drops them
		SetProtocolVersion(mqtt311).SetCleanSession(true).SetAutoReconnect(false).
		SetClientID(o.ClientID).SetUsername(o.Username).SetPassword(o.Password).
		SetKeepAlive(o.KeepAlive).SetPingTimeout(o.KeepAlive/2).SetConnectTimeout(connectTimeout).SetWriteTimeout(writeTimeout).
		SetBinaryWill(will.topic, will.payload, will.qos, will.isRetained).
		SetConnectionLostHandler(func(_ paho.Client, err error) {
			c.end(fmt.Errorf("the connection is lost; if that recurs, see whether another client has the ID %q: %w", o.ClientID, err))
		})
	c.paho = paho.NewClient(settings)
	err := c.await(c.paho.Connect())
	if err != nil {
		c.end(err)
		return nil, explainRefusal(err)
	}
	return c, nil
}

func explainRefusal(err error) error {
	switch {
	case errors.Is(err, packets.ErrorRefusedBadUsernameOrPassword), errors.Is(err, packets.ErrorRefusedNotAuthorised):
		return fmt.Errorf("the broker refuses the gateway; check username and password: %w", err)
	case errors.Is(err, packets.ErrorRefusedIDRejected):
		return fmt.Errorf("the broker refuses the client ID; set a short client_id: %w", err)
	case errors.Is(err, os.ErrDeadlineExceeded), errors.Is(err, errNoAnswer):
		return fmt.Errorf("%w; check whether it is frozen or overloaded, and whether the port is MQTT's", errNoAnswer)
	}
	return fmt.Errorf("the broker begins no session; check whether its port wants mqtts:// or a client certificate: %w", err)
}

// longestUnnoticed is how long a break may go unnoticed. The library pings after a keep-alive
// and waits for half of another, but looks at each of those times only every 5 s at the most.
func longestUnnoticed(keepAlive time.Duration) time.Duration {
	return 2*keepAlive + min(keepAlive/2, 5*time.Second)
}

// err says why the connection has ended, if it has.
func (c *client) err() error { return context.Cause(c.life) }

func (c *client) await(token paho.Token) error {
	select {
	case <-token.Done():
		return token.Error()
	default:
	}
	timeout := time.NewTimer(max(c.patience, connectTimeout))
	defer timeout.Stop()
	select {
	case <-token.Done():
		return token.Error()
	case <-c.life.Done():
		return c.err()
	case <-timeout.C:
		return errNoAnswer
	}
}

// send keeps to the rate, and does not wait for the broker. Messages leave in the order of the calls.
func (c *client) send(m message) (paho.Token, error) {
	err := c.limiter.Wait(c.life)
	if err != nil {
		return nil, c.err()
	}
	return c.paho.Publish(m.topic, m.qos, m.isRetained, m.payload), nil
}

// subscribe calls take on a goroutine of the library, which it must not hold up.
func (c *client) subscribe(topic string, take func(payload []byte, isRetained bool)) error {
	const refused = 0x80
	token := c.paho.Subscribe(topic, atLeastOnce, func(_ paho.Client, m paho.Message) { take(m.Payload(), m.Retained()) })
	err := c.await(token)
	if err != nil {
		return err
	}
	subscription, _ := token.(*paho.SubscribeToken)
	if subscription.Result()[topic] == refused {
		return fmt.Errorf("the broker does not let the gateway subscribe to %s; allow that", topic)
	}
	return nil
}

// leave sends a last message and disconnects, and reports whether the broker has acknowledged it. If not, the broker sends the will.
func (c *client) leave(farewell message) (isHeard bool) {
	defer c.end(net.ErrClosed)
	if c.err() != nil {
		return false
	}
	giveUp := time.AfterFunc(farewellTimeout, func() { c.end(net.ErrClosed) })
	defer giveUp.Stop()
	err := c.await(c.paho.Publish(farewell.topic, farewell.qos, farewell.isRetained, farewell.payload))
	if err == nil {
		c.disconnect()
	}
	return err == nil
}

// disconnect withdraws the will.
func (c *client) disconnect() {
	c.paho.Disconnect(uint(farewellTimeout.Milliseconds()))
	c.end(net.ErrClosed)
}
