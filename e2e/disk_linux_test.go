package e2e

import (
	"net/http"
	"testing"

	"golang.org/x/sys/unix"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/devices/sim"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
)

func TestWhenTheDiskTakesNothingValuesGoOnAndWritesAreRefused(t *testing.T) {
	t.Parallel()
	device := sim.NewTransmitter(7, 1, 1)
	device.Variables[1].Signal = sim.Counter()
	wire, settings := plug(t, "line1", device)
	p := serving(t, "serve", "--config", configFile(t, "%s\nloops: [{%s}]", adminAuth, settings))
	p.token = adminToken
	p.awaitDevices(1)
	limitFiles := func(size uint64) {
		Must(t, unix.Prlimit(p.cmd.Process.Pid, unix.RLIMIT_FSIZE, &unix.Rlimit{Cur: size, Max: unix.RLIM_INFINITY}, nil))
	}
	count := func() float64 { return get(p, "/v1/devices/PT-001", new(pb.Device)).GetVariables()[1].GetValue() }
	const path, body = "/v1/devices/PT-001/parameters", `{"values": {"message": "M"}, "reason": "test"}`

	limitFiles(0)
	Eventually(t, "it is not ready", func() bool {
		status, _ := p.call(http.MethodGet, "/readyz", "")
		return status == http.StatusServiceUnavailable
	})
	during := count() + 1
	Eventually(t, "live values go on", func() bool { return count() > during })
	status, answer := p.call(http.MethodPatch, path, body)
	Equal(t, "status", status, http.StatusServiceUnavailable)
	Contains(t, answer, "nothing was sent, because the audit record cannot be stored")
	Equal(t, "writes", wire.Score().Writes, 0)
	Contains(t, get(p, "/v1/status", new(pb.GetStatusResponse)).GetJournal().GetError(), "cannot be written")
	during = count()

	limitFiles(unix.RLIM_INFINITY)
	Eventually(t, "what was read meanwhile is in history", func() bool {
		for _, s := range get(p, "/v1/devices/PT-001/history?variable=sv", new(pb.GetHistoryResponse)).GetSamples() {
			if s.GetValue() == during {
				return true
			}
		}
		return false
	})
	status, _ = p.call(http.MethodPatch, path, body)
	Equal(t, "status afterwards", status, http.StatusOK)
	p.terminate()
}

func TestStartedOnAFullVolumeItServesLiveValues(t *testing.T) {
	t.Parallel()
	OnVolume(t, 4<<20, func(dir string) {
		free := FillVolume(t, dir)
		_, settings := plug(t, "line1", sim.NewTransmitter(7, 1, 1))
		p := serving(t, "serve", "--config", configFile(t, "%s\ndata_dir: %s/data\nloops: [{%s}]", adminAuth, dir, settings))
		p.token = adminToken
		p.awaitDevices(1)
		write := func() int {
			status, _ := p.call(http.MethodPatch, "/v1/devices/PT-001/parameters", `{"values": {"message": "M"}, "reason": "test"}`)
			return status
		}
		Contains(t, get(p, "/v1/status", new(pb.GetStatusResponse)).GetJournal().GetError(), "is full")
		Equal(t, "a write", write(), http.StatusServiceUnavailable)
		for _, path := range []string{"/v1/events", "/v1/audit", "/v1/readings:stream"} {
			status, answer := p.call(http.MethodGet, path, "")
			Equal(t, path+" "+answer, status, http.StatusServiceUnavailable)
		}

		free()
		Eventually(t, "a write succeeds", func() bool { return write() == http.StatusOK })
		_, events := p.call(http.MethodGet, "/v1/events", "")
		Contains(t, events, "EVENT_KIND_GATEWAY_STARTED", "EVENT_KIND_DEVICE_FOUND")
		p.terminate()
	})
}
