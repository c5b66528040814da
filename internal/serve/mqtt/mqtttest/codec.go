package mqtttest

import (
	"bufio"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/hartgate/hartgate/internal/lib/testkit"
)

// Payload is a Sparkplug payload as Tahu decodes it. What is nil was not sent.
type Payload struct {
	Timestamp, Seq *int64
	Metrics        []Metric
}

// Metric is one of a payload's.
type Metric struct {
	Name, Type       string
	Value            any // nil for null
	Timestamp, Alias *int64
	IsHistorical     bool
	Properties       map[string]Property
}

// ReadAt is when a value was read. In a birth, that is not the metric's timestamp.
func (m Metric) ReadAt() int64 {
	at, isFromBirth := m.Properties["birthValueTime"].Value.(float64)
	if isFromBirth {
		return int64(at)
	}
	return *m.Timestamp
}

// Property is one of a metric's.
type Property struct {
	Type  string
	Value any
}

// Codec is npm's sparkplug-payload, in a process of its own.
type Codec struct {
	tb     testing.TB
	input  io.Writer
	output *bufio.Reader
}

// NewCodec starts one, or skips the test.
func NewCodec(tb testing.TB) *Codec {
	tb.Helper()
	_, source, _, _ := runtime.Caller(0)
	dir := filepath.Join(filepath.Dir(source), "testdata", "decoder")
	_, err := os.Stat(filepath.Join(dir, "node_modules"))
	if err != nil {
		testkit.Missing(tb, "this test needs Node.js and a Sparkplug decoder: npm ci --ignore-scripts --prefix "+dir)
	}
	cmd := exec.CommandContext(tb.Context(), "node", filepath.Join(dir, "codec.js"))
	cmd.Stderr = tb.Output()
	input, err := cmd.StdinPipe()
	testkit.Must(tb, err)
	output, err := cmd.StdoutPipe()
	testkit.Must(tb, err)
	testkit.Must(tb, cmd.Start())
	tb.Cleanup(func() { _ = cmd.Wait() })
	return &Codec{tb, input, bufio.NewReader(output)}
}

func (c *Codec) ask(line string) string {
	c.tb.Helper()
	_, err := fmt.Fprintln(c.input, line)
	testkit.Must(c.tb, err)
	answer, err := c.output.ReadString('\n')
	testkit.Must(c.tb, err)
	return strings.TrimSpace(answer)
}

// Decode ends the test if it cannot.
func (c *Codec) Decode(payload []byte) (decoded Payload) {
	c.tb.Helper()
	testkit.Must(c.tb, json.Unmarshal([]byte(c.ask(hex.EncodeToString(payload))), &decoded))
	return decoded
}

// Command encodes a payload with one metric that is true or false.
func (c *Codec) Command(name string, value bool) []byte {
	c.tb.Helper()
	payload, err := hex.DecodeString(c.ask(fmt.Sprintf(`{"timestamp": 1, "metrics": [{"name": %q, "type": "Boolean", "value": %t}]}`, name, value)))
	testkit.Must(c.tb, err)
	return payload
}
