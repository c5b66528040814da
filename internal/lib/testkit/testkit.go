// Package testkit holds what the tests of several packages share.
package testkit

import (
	"encoding/hex"
	"flag"
	"log/slog"
	"math/rand/v2"
	"net"
	"os"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"pgregory.net/rapid"
)

// Hex turns hexadecimal digits, with any spacing, into bytes.
func Hex(text string) []byte {
	raw, err := hex.DecodeString(strings.Join(strings.Fields(text), ""))
	if err != nil {
		panic(err)
	}
	return raw
}

// Property checks a property with a fixed seed, unless -rapid.seed gives another.
func Property(t *testing.T, property func(*rapid.T)) {
	t.Helper()
	Must(t, fixSeed())
	rapid.Check(t, property)
}

var fixSeed = sync.OnceValue(func() error {
	seed := flag.Lookup("rapid.seed").Value
	if seed.String() != "0" {
		return nil
	}
	return seed.Set("1200")
})

// Must ends the test on an error.
func Must(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

// Equal fails the test unless got is want.
func Equal[T comparable](tb testing.TB, what string, got, want T) {
	tb.Helper()
	if got != want {
		tb.Errorf("%s is %v, want %v", what, got, want)
	}
}

// Contains fails the test unless the text holds every part.
func Contains(tb testing.TB, text string, parts ...string) {
	tb.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			tb.Errorf("%q lacks %q", text, part)
		}
	}
}

// Fails ends the test unless there is an error, and checks that it holds every part.
func Fails(tb testing.TB, err error, parts ...string) {
	tb.Helper()
	if err == nil {
		tb.Fatalf("no error, want one with %q", parts)
	}
	Contains(tb, err.Error(), parts...)
}

// Eventually waits for a condition. Its limit only ends a test that would hang,
// and is no measure of speed.
func Eventually(tb testing.TB, what string, holds func() bool) {
	tb.Helper()
	began := time.Now()
	for !holds() {
		waited := time.Since(began)
		if waited > 2*time.Minute {
			tb.Fatalf("gave up waiting until %s", what)
		}
		// A look can cost a process or a connection, so a long wait looks less often.
		time.Sleep(min(10*time.Millisecond+waited/5, 100*time.Millisecond))
	}
}

// Missing skips a test that needs something not installed, and fails it under CI=true.
func Missing(tb testing.TB, advice string) {
	tb.Helper()
	if os.Getenv("CI") == "true" {
		tb.Fatal(advice)
	}
	tb.Skip(advice)
}

// portsGiven keeps one port from going to two callers before the first has used it.
var portsGiven sync.Map

// FreePort returns a loopback port that was free a moment ago. It is below the
// range from which the system hands out ports, so that nothing takes it by chance.
func FreePort(tb testing.TB) int {
	tb.Helper()
	for range 100 {
		port := 10000 + rand.IntN(20000)
		if _, given := portsGiven.LoadOrStore(port, true); given {
			continue
		}
		if listener, err := new(net.ListenConfig).Listen(tb.Context(), "tcp", net.JoinHostPort("127.0.0.1", strconv.Itoa(port))); err == nil {
			Must(tb, listener.Close())
			return port
		}
	}
	tb.Fatal("no free port")
	return 0
}

// Log writes to the test's output.
func Log(tb testing.TB) *slog.Logger { return slog.New(slog.NewTextHandler(tb.Output(), nil)) }
