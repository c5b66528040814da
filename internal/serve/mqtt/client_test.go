package mqtt

import (
	"fmt"
	"io"
	"net"
	"testing"
	"testing/synctest"
	"time"

	. "github.com/hartgate/hartgate/internal/lib/testkit"
)

// connectToMute connects to a broker that takes everything, and says nothing but a greeting.
func connectToMute(t *testing.T, o *Options, greeting []byte) (*client, error) {
	t.Helper()
	near, far := net.Pipe()
	go func() { _, _ = io.Copy(io.Discard, far) }()
	go func() { _, _ = far.Write(greeting) }()
	return connect(t.Context(), near, o, message{topic: "will"})
}

func TestABreakIsNoticedWithinWhatSparkplugRepeats(t *testing.T) {
	sessionAccepted := Hex("20 02 00 00")
	for _, seconds := range []time.Duration{1, 4, 10, 11, 12, 15, 20, 21, 30, 600} {
		synctest.Test(t, func(t *testing.T) {
			o := &Options{Config: Config{KeepAlive: seconds * time.Second}}
			c, err := connectToMute(t, o, sessionAccepted)
			Must(t, err)
			began := time.Now()
			<-c.life.Done()
			Equal(t, fmt.Sprint("with a keep-alive of ", o.KeepAlive, ", ", time.Since(began), " is soon enough"), time.Since(began) < longestUnnoticed(o.KeepAlive), true)
		})
	}
}

func TestAFrozenBrokerIsNotTakenForOneThatWantsTLS(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		_, err := connectToMute(t, &Options{Config: Config{KeepAlive: time.Minute}}, nil)
		Contains(t, fmt.Sprint(err), "does not answer; check whether it is frozen")
	})
}
