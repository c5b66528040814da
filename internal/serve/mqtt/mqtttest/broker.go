// Package mqtttest has the far end of MQTT for tests: Mosquitto and its clients, Eclipse Tahu's decoder, and a Sparkplug host.
package mqtttest

import (
	"bufio"
	"bytes"
	"context"
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/hartgate/hartgate/internal/lib/testkit"
)

// Broker is a Mosquitto that lasts as long as its test.
type Broker struct {
	tb      testing.TB
	dir     string
	port    int
	process *exec.Cmd
}

// Program finds one of Mosquitto's programs, or skips the test.
func Program(tb testing.TB, name string) string {
	tb.Helper()
	for _, place := range []string{name, "/usr/sbin/" + name} {
		path, err := exec.LookPath(place)
		if err == nil {
			return path
		}
	}
	testkit.Missing(tb, "this test needs "+name+": apt-get install mosquitto mosquitto-clients")
	return ""
}

// Persistent has a broker save its sessions after every change, so that it loses nothing in a kill.
const Persistent = "persistence true\nautosave_on_changes true\nautosave_interval 1"

// Start starts a broker on loopback, open to anybody. Further lines of its configuration may add another listener.
func Start(tb testing.TB, lines ...string) *Broker {
	tb.Helper()
	b := &Broker{tb: tb, dir: tb.TempDir(), port: testkit.FreePort(tb)}
	// The user counts only for root, who would otherwise become one that cannot read the test's files.
	text := fmt.Sprintf("user root\nper_listener_settings true\nlog_dest none\nmax_queued_messages 0\npersistence_location %s/\nlistener %d 127.0.0.1\nallow_anonymous true\n", b.dir, b.port)
	testkit.Must(tb, os.WriteFile(filepath.Join(b.dir, "mosquitto.conf"), []byte(text+strings.Join(lines, "\n")+"\n"), 0o600))
	tb.Cleanup(b.Kill)
	b.Restart()
	return b
}

// Address is the broker's host and port.
func (b *Broker) Address() string { return net.JoinHostPort("127.0.0.1", strconv.Itoa(b.port)) }

// Restart starts the broker after Kill, and waits until it takes connections.
func (b *Broker) Restart() {
	b.tb.Helper()
	b.process = exec.CommandContext(context.Background(), Program(b.tb, "mosquitto"), "-c", filepath.Join(b.dir, "mosquitto.conf"))
	b.process.Stderr = b.tb.Output()
	testkit.Must(b.tb, b.process.Start())
	testkit.Eventually(b.tb, "the broker takes connections", func() bool {
		conn, err := new(net.Dialer).DialContext(b.tb.Context(), "tcp", b.Address())
		return err == nil && conn.Close() == nil
	})
}

// Signal sends the broker a signal.
func (b *Broker) Signal(s os.Signal) { testkit.Must(b.tb, b.process.Process.Signal(s)) }

// Kill ends the broker at once.
func (b *Broker) Kill() {
	if b.process != nil {
		_ = b.process.Process.Kill()
		_ = b.process.Wait()
		b.process = nil
	}
}

func (b *Broker) client(name string, args ...string) *exec.Cmd {
	b.tb.Helper()
	return exec.CommandContext(b.tb.Context(), Program(b.tb, name), append([]string{"-h", "127.0.0.1", "-p", strconv.Itoa(b.port), "-q", "1"}, args...)...)
}

// Publish sends a message at QoS 1. The flags are those of mosquitto_pub.
func (b *Broker) Publish(topic string, payload []byte, flags ...string) {
	b.tb.Helper()
	cmd := b.client("mosquitto_pub", append([]string{"-t", topic, "-s"}, flags...)...)
	cmd.Stdin = bytes.NewReader(payload)
	testkit.Must(b.tb, cmd.Run())
}

// Message is what a subscriber has received. QoS and IsRetained are as it was published.
type Message struct {
	Topic      string
	Payload    []byte
	QoS        int
	IsRetained bool
}

// Subscriber is a mosquitto_sub with a lasting session. It reconnects by itself.
type Subscriber struct {
	broker *Broker
	probe  string

	mu       sync.Mutex
	messages []Message
	probes   []string
}

// Subscribe returns once the subscriber has what the broker retains.
func (b *Broker) Subscribe(topic string) *Subscriber {
	b.tb.Helper()
	s := &Subscriber{broker: b, probe: rand.Text()}
	cmd := b.client("mosquitto_sub", "-V", "5", "--retain-as-published", "-c", "-i", s.probe, "-t", topic, "-t", s.probe, "-F", "%q %r %x %t")
	output, err := cmd.StdoutPipe()
	testkit.Must(b.tb, err)
	testkit.Must(b.tb, cmd.Start())
	var reading sync.WaitGroup
	b.tb.Cleanup(func() { reading.Wait(); _ = cmd.Wait() })
	reading.Go(func() {
		for lines := bufio.NewScanner(output); lines.Scan(); {
			s.note(strings.SplitN(lines.Text(), " ", 4))
		}
	})
	s.Sync()
	return s
}

func (s *Subscriber) note(fields []string) {
	if len(fields) < 4 {
		return // it was ended in the middle of a line
	}
	payload, _ := hex.DecodeString(fields[2])
	s.mu.Lock()
	defer s.mu.Unlock()
	if fields[3] == s.probe {
		s.probes = append(s.probes, string(payload))
		return
	}
	s.messages = append(s.messages, Message{Topic: fields[3], Payload: payload, QoS: int(fields[0][0] - '0'), IsRetained: fields[1] == "1"})
}

// Sync waits until the subscriber is connected, and has all that the broker has taken so far.
func (s *Subscriber) Sync() {
	s.broker.tb.Helper()
	mark := rand.Text()
	s.broker.Publish(s.probe, []byte(mark), "--retain")
	testkit.Eventually(s.broker.tb, "the subscriber is up to date", func() bool {
		s.mu.Lock()
		defer s.mu.Unlock()
		return slices.Contains(s.probes, mark)
	})
}

// Messages returns all that has come so far.
func (s *Subscriber) Messages() []Message {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.messages)
}

// Count subscribes, and returns a function that waits until so many messages have come. It keeps none of them.
func (b *Broker) Count(count int, topics ...string) (await func()) {
	b.tb.Helper()
	// The retained probe comes first, and shows that the subscriptions stand.
	probe := rand.Text()
	b.Publish(probe, []byte(probe), "--retain")
	args := []string{"-C", strconv.Itoa(count + 1), "-F", "."}
	for _, topic := range append(topics, probe) {
		args = append(args, "-t", topic)
	}
	cmd := b.client("mosquitto_sub", args...)
	output, err := cmd.StdoutPipe()
	testkit.Must(b.tb, err)
	testkit.Must(b.tb, cmd.Start())
	_, err = output.Read(make([]byte, 1))
	testkit.Must(b.tb, err)
	ended := make(chan error, 1)
	go func() {
		_, err := io.Copy(io.Discard, output)
		ended <- errors.Join(err, cmd.Wait())
	}()
	return func() { testkit.Must(b.tb, <-ended) }
}
