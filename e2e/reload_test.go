//go:build unix

package e2e

import (
	"fmt"
	"net/http"
	"os"
	"strings"
	"syscall"
	"testing"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/devices/sim"
	"github.com/hartgate/hartgate/internal/hart"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
)

func TestATokenIsWithdrawnWhileAnEarlierReloadWaitsForAChange(t *testing.T) {
	t.Parallel()
	device := sim.NewTransmitter(7, 1, 1)
	device.Quirks.Refuses = map[hart.Command]hart.ResponseCode{hart.WriteMessage: hart.DelayRunning}
	wire, settings := plug(t, "line1", device)
	file := configFile(t, "%s\nloops: [{%s}]", adminAuth, settings)
	p := serving(t, "serve", "--config", file)
	p.token = adminToken
	p.awaitDevices(1)
	reloadWith := func(auth string) {
		Must(t, os.WriteFile(file, fmt.Appendf(nil, "%s\nloops: [{%s}]", auth, strings.Replace(settings, "retries: 6", "retries: 5", 1)), 0o600))
		Must(t, p.cmd.Process.Signal(syscall.SIGHUP))
	}
	written := make(chan int)
	go func() {
		status, _ := p.call(http.MethodPatch, "/v1/devices/PT-001/parameters", `{"values": {"message": "M"}, "reason": "test"}`)
		written <- status
	}()
	Eventually(t, "the write has begun", func() bool { return len(get(p, "/v1/audit", new(pb.ListAuditRecordsResponse)).GetRecords()) > 0 })

	reloadWith(adminAuth)
	p.awaitOutput("the reload waits")
	reloadWith("")
	Eventually(t, "the token is refused", func() bool {
		status, _ := p.call(http.MethodGet, "/v1/status", "")
		return status == http.StatusUnauthorized
	})
	wire.Do(func() { device.Quirks.Refuses = nil })
	Equal(t, "the write", <-written, http.StatusOK)
	p.awaitOutput("the configuration is reloaded")
	p.terminate()
}
