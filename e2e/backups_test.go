//go:build unix

package e2e

import (
	"fmt"
	"net/http"
	"testing"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/devices/sim"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
	"github.com/hartgate/hartgate/internal/store/pgtest"
)

func TestTheBackupsOfALostDiskCanBeListedComparedAndRestored(t *testing.T) {
	t.Parallel()
	url := pgtest.Start(t).Database(t)
	device := sim.NewTransmitter(7, 1, 1)
	wire, line := plugPatiently(t, "line1", device)
	var list *pb.ListBackupsResponse
	// Each start has an empty data directory, and a device with another message.
	startAnew := func(message string) *process {
		wire.Do(func() { Must(t, device.Set("message", profile.Text(message))) })
		p := serving(t, "serve", "--config", configFile(t, "%s\nname: north\ndata_dir: %s\npostgres: {url: %q}\nloops: [{%s}]", adminAuth, t.TempDir(), url, line))
		p.token = adminToken
		p.awaitDevices(1)
		get(p, "/v1/devices/PT-001/backup", new(pb.GetBackupResponse))
		awaitRow(t, url, "hart.backups WHERE settings->>'message' = '"+message+"'")
		list = get(p, "/v1/devices/PT-001/backups", new(pb.ListBackupsResponse))
		return p
	}
	startAnew("COMMISSIONED").terminate()
	p := startAnew("FACTORY")
	var versions []string
	for _, b := range list.GetBackups() {
		versions = append(versions, fmt.Sprint(b.GetVersion(), " ", b.GetGateway(), " ", b.GetValues()["message"].GetStringValue()))
	}
	Equal(t, "the list", fmt.Sprint(versions), "[2 north FACTORY 1 north COMMISSIONED]")

	old := list.GetBackups()[1].GetBackupId()
	comparison := get(p, "/v1/devices/PT-001/backups:compare", new(pb.CompareVersionsResponse))
	Equal(t, "the one before", comparison.GetBaseBackupId(), old)
	said, err := command(t, "backup", "PT-001", "--backup-id", old, "--server", "http://"+p.http)
	Must(t, err)
	Contains(t, said, "COMMISSIONED")
	status, answer := p.call(http.MethodPost, "/v1/devices/PT-001/backup:restore", `{"fromDevice": "PT-001", "fromBackupId": "`+old+`", "reason": "test", "wait": "60s"}`)
	Equal(t, answer, status, http.StatusOK)
	Contains(t, answer, "OUTCOME_APPLIED", "COMMISSIONED", old)
}
