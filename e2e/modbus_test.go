//go:build unix

package e2e

import (
	"fmt"
	"math"
	"math/bits"
	"net"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/hartgate/hartgate/internal/devices/sim"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
)

var polledValue = regexp.MustCompile(`(?m)^\[\d+\]:\s+(\S+)`)

// mbpoll makes one request, with registers counted from 0. It returns the values, or else all that the program has said.
func mbpoll(t *testing.T, port int, options string, writing ...string) string {
	t.Helper()
	program, err := exec.LookPath("mbpoll")
	if err != nil {
		Missing(t, "this test needs mbpoll: apt-get install mbpoll")
	}
	args := strings.Fields(fmt.Sprintf("-1 -0 -o 10 -p %d %s 127.0.0.1", port, options))
	output, err := exec.CommandContext(t.Context(), program, append(args, writing...)...).CombinedOutput()
	var values []string
	for _, match := range polledValue.FindAllStringSubmatch(string(output), -1) {
		values = append(values, match[1])
	}
	if err != nil || values == nil {
		return string(output)
	}
	return strings.Join(values, " ")
}

// withBytesSwapped reads integers that mbpoll has put together as floats whose registers have their low byte first, which it cannot do itself.
func withBytesSwapped(t *testing.T, integers string) string {
	t.Helper()
	var floats []string
	for text := range strings.FieldsSeq(integers) {
		n, err := strconv.ParseInt(text, 10, 32)
		Must(t, err)
		floats = append(floats, strings.ToLower(fmt.Sprint(math.Float32frombits(bits.RotateLeft32(bits.ReverseBytes32(uint32(n)), 16)))))
	}
	return strings.Join(floats, " ")
}

func TestMbpollReadsTheRegistersInEveryWordOrder(t *testing.T) {
	t.Parallel()
	d := sim.NewTransmitter(7, 1, 0x12a)
	d.SetTag("AT-101", "")
	d.Variables[0].Signal = sim.Steady(7.01)
	d.Variables[1].Signal = sim.Steady(-20.3)
	wire, line := plug(t, "line1", d)
	port := FreePort(t)
	settings := func(port int, order string) string {
		return fmt.Sprintf("loops: [{%s}]\nmodbus: {listen: '127.0.0.1:%d', word_order: %s, slots: [{slot: 0, tag: AT-101}, {slot: 1, loop: line1, address: 1}, {slot: 2, tag: NONE}]}", line, port, order)
	}
	file := configFile(t, "%s", settings(port, "abcd"))
	p := serving(t, "serve", "--config", file)
	Eventually(t, "both values are good", func() bool { return mbpoll(t, port, "-r 108 -c 2") == "1 1" })

	for _, c := range []struct{ order, options string }{{"abcd", "float -B"}, {"cdab", "float"}, {"badc", "int -B"}, {"dcba", "int"}} {
		p.reload(file, settings(port, c.order), "the configuration is reloaded")
		for _, table := range []string{"3", "4"} {
			for registers, want := range map[string]string{"-r 0": "12345", "-r 100 -c 2": "7.01 -20.3", "-r 132 -c 2": "7.01 -20.3", "-r 164": "nan"} {
				got := mbpoll(t, port, "-t "+table+":"+c.options+" "+registers)
				if strings.HasPrefix(c.options, "int") {
					got = withBytesSwapped(t, got)
				}
				Equal(t, fmt.Sprint(c.order, " in table ", table, ", ", registers), got, want)
			}
		}
	}
	Equal(t, "units", mbpoll(t, port, "-r 112 -c 2 -a 255"), "7 32")
	Equal(t, "health and online", mbpoll(t, port, "-r 116 -c 2"), "1 1")
	Equal(t, "ID, address and matches", mbpoll(t, port, "-t 4:hex -r 121 -c 5"), "0x00FB 0x0700 0x012A 0x0001 0x0001")
	Equal(t, "loops, those down, slots, those online", mbpoll(t, port, "-r 3 -c 4"), "1 0 3 2")
	Contains(t, mbpoll(t, port, "-r 100", "1"), "Illegal function")
	Contains(t, mbpoll(t, port, "-r 196"), "Illegal data address")
	Equal(t, "writes to the device", wire.Score().Writes, 0)

	taken, err := new(net.ListenConfig).Listen(t.Context(), "tcp", fmt.Sprint("127.0.0.1:", FreePort(t)))
	Must(t, err)
	defer func() { _ = taken.Close() }()
	p.reload(file, settings(taken.Addr().(*net.TCPAddr).Port, "abcd"), "is in use")
	Equal(t, "on the old port, after a reload has failed", withBytesSwapped(t, mbpoll(t, port, "-t 4:int -r 0")), "12345")
	port = FreePort(t)
	p.reload(file, settings(port, "abcd"), "the configuration is reloaded")

	wire.Do(func() { d.Quirks.Silent = true })
	Eventually(t, "it is offline", func() bool { return mbpoll(t, port, "-r 116 -c 2") == "5 0" })
	Equal(t, "its value and quality", mbpoll(t, port, "-t 4:float -B -r 100")+" "+mbpoll(t, port, "-r 108"), "nan 3")
}
