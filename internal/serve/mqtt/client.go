package mqtt

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"net"
	"net/url"
	"os"
	"time"

	paho "github.com/eclipse/paho.mqtt.golang"
	"github.com/eclipse/paho.mqtt.golang/packets"

	"github.com/hartgate/hartgate/internal/lib/cause"
)

const (
	connectTimeout = 10 * time.Second
	// handOverTimeout is how long the library may take to accept a message. Its writes never block, so it runs out only as a connection ends.
	handOverTimeout = 3 * time.Second
	// farewellTimeout is how long the last message of a connection is waited for.
	farewellTimeout = time.Second

	atMostOnce, atLeastOnce = 0, 1
	mqtt311                 = 4
)

// refusalAdvice names what makes brokers drop a message, or the connection, without giving a reason.
const refusalAdvice = "check that the broker lets the gateway publish there, retained messages too, and its limits on a topic's length and levels"

var (
	errNoAnswer            = errors.New("the broker does not answer")
	errSubscriptionRefused = errors.New("the broker does not let the gateway subscribe")
)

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
	paho paho.Client
	life context.Context // its cause says why the connection has ended
	end  context.CancelCauseFunc
	// patience is how long the broker may take over a session or a subscription.
	patience time.Duration
}

func (o *Options) dial(ctx context.Context) (net.Conn, error) {
	dialer := &net.Dialer{Timeout: connectTimeout}
	switch {
	case o.Dial != nil:
		return o.Dial(ctx)
	case o.TLS != nil:
		return (&tls.Dialer{NetDialer: dialer, Config: o.TLS}).DialContext(ctx, "tcp", o.Address)
	}
	return dialer.DialContext(ctx, "tcp", o.Address)
}

// connect begins a clean session on a connection, which it owns from then on. The context bounds the client's life.
func connect(ctx context.Context, conn net.Conn, o *Options, will message) (*client, error) {
	c := &client{patience: max(2*o.KeepAlive, connectTimeout)}
	c.life, c.end = context.WithCancelCause(ctx)
	queued := newQueuedConn(conn)
	context.AfterFunc(c.life, queued.abort)
	go queued.writeQueued()
	settings := paho.NewClientOptions().
		AddBroker("tcp://broker").
		SetCustomOpenConnectionFn(func(*url.URL, paho.ClientOptions) (net.Conn, error) { return queued, nil }).
		SetLogger(slog.New(slog.DiscardHandler)). // by default it formats several lines for each message, and then drops them
		SetProtocolVersion(mqtt311).SetCleanSession(true).SetAutoReconnect(false).
		SetClientID(o.ClientID).SetUsername(o.Username).SetPassword(o.Password).
		SetKeepAlive(o.KeepAlive).SetConnectTimeout(connectTimeout).SetWriteTimeout(handOverTimeout).
		SetPingTimeout(math.MaxInt64). // a ping can wait behind other messages, so endInSilence decides instead
		SetBinaryWill(will.topic, will.payload, will.qos, will.isRetained).
		SetConnectionLostHandler(func(_ paho.Client, err error) {
			explanation := fmt.Sprintf("the connection is lost; if that recurs, see whether another client has the ID %q, "+
				"and whether the broker allows the gateway's topics and retained messages", o.ClientID)
			c.end(cause.Explained(explanation, err))
		})
	c.paho = paho.NewClient(settings)
	err := c.await(c.paho.Connect())
	if err != nil {
		c.end(err)
		return nil, explainRefusal(err)
	}
	go c.endInSilence(queued, longestSilence(o.KeepAlive))
	return c, nil
}

// endInSilence ends the connection once the broker has sent nothing for some time.
func (c *client) endInSilence(conn *queuedConn, longest time.Duration) {
	for c.err() == nil && conn.silence() < longest {
		c.pause(longest-conn.silence(), nil, nil)
	}
	c.end(fmt.Errorf("%w; check whether it is frozen or overloaded, and the link to it", errNoAnswer))
}

func explainRefusal(err error) error {
	switch {
	case errors.Is(err, packets.ErrorRefusedBadUsernameOrPassword), errors.Is(err, packets.ErrorRefusedNotAuthorised):
		return cause.Explained("the broker refuses the gateway; check username and password", err)
	case errors.Is(err, packets.ErrorRefusedIDRejected):
		return cause.Explained("the broker refuses the client ID; set a short client_id", err)
	case errors.Is(err, os.ErrDeadlineExceeded), errors.Is(err, errNoAnswer):
		return fmt.Errorf("%w; check whether it is frozen or overloaded, and whether the port is MQTT's", errNoAnswer)
	}
	return cause.Explained("the broker begins no session; check whether its port wants mqtts:// or a client certificate", err)
}

// longestSilence leaves half a keep-alive for the answer to a ping. The library
// pings after a keep-alive of silence, but looks at that time only every 5 s at the most.
func longestSilence(keepAlive time.Duration) time.Duration {
	return keepAlive + keepAlive/2 + min(keepAlive/2, 5*time.Second)
}

// longestUnnoticed is how long a break may go unnoticed, by the gateway or by the broker at a host's connection.
func longestUnnoticed(keepAlive time.Duration) time.Duration {
	return longestSilence(keepAlive) + keepAlive/2
}

// err says why the connection has ended, if it has.
func (c *client) err() error { return context.Cause(c.life) }

func isDone(token paho.Token) bool {
	select {
	case <-token.Done():
		return true
	default:
		return false
	}
}

// pause waits for some time, unless the connection ends or one of two channels is ready. They may be nil.
func (c *client) pause(longest time.Duration, one, other <-chan struct{}) {
	timeout := time.NewTimer(longest)
	defer timeout.Stop()
	select {
	case <-one:
	case <-other:
	case <-c.life.Done():
	case <-timeout.C:
	}
}

func (c *client) await(token paho.Token) error {
	c.pause(c.patience, token.Done(), nil)
	if isDone(token) {
		return token.Error()
	}
	return cmp.Or(c.err(), errNoAnswer)
}

// send does not wait for the broker. Messages leave in the order of the calls.
func (c *client) send(m message) (paho.Token, error) {
	err := c.err()
	if err != nil {
		return nil, err
	}
	token := c.paho.Publish(m.topic, m.qos, m.isRetained, m.payload)
	if isDone(token) && token.Error() != nil {
		c.pause(farewellTimeout, nil, nil) // the library is about to say why it has lost the connection
		return nil, cmp.Or(c.err(), token.Error())
	}
	return token, nil
}

// subscribe calls take on a goroutine of the library, which it must not hold up.
func (c *client) subscribe(topic string, qos byte, take func(payload []byte, isRetained bool)) error {
	const refused = 0x80
	token := c.paho.Subscribe(topic, qos, func(_ paho.Client, m paho.Message) { take(m.Payload(), m.Retained()) })
	err := c.await(token)
	if err != nil {
		return err
	}
	subscription, _ := token.(*paho.SubscribeToken)
	if subscription.Result()[topic] == refused {
		return fmt.Errorf("%w to %s; allow that", errSubscriptionRefused, topic)
	}
	return nil
}

// resubscribe repeats a subscription at QoS 1, which changes nothing. The answer shows that the broker has read all that was sent before.
func (c *client) resubscribe(topic string) paho.Token {
	return c.paho.Subscribe(topic, atLeastOnce, nil)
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
		c.paho.Disconnect(uint(farewellTimeout.Milliseconds())) // this withdraws the will
	}
	return err == nil
}
