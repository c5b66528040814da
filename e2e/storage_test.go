//go:build unix

package e2e

import (
	"crypto/sha256"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/devices/sim"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
	"github.com/hartgate/hartgate/internal/store/journal"
	"github.com/hartgate/hartgate/internal/store/pgtest"
)

func TestTheErrorOfADamagedJournalNamesTheCommandThatSavesItsTrail(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	wire, settings := plug(t, "line1", sim.NewTransmitter(7, 1, 1))
	file := configFile(t, "%s\ndata_dir: %s\nloops: [{%s}]", adminAuth, dir, settings)
	writeOnce := func() {
		p := serving(t, "serve", "--config", file)
		p.token = adminToken
		p.awaitDevices(1)
		status, answer := p.call(http.MethodPatch, "/v1/devices/PT-001/parameters", `{"values": {"message": "M"}, "reason": "test", "requestId": "r1"}`)
		Equal(t, answer, status, http.StatusOK)
		Equal(t, "records", len(get(p, "/v1/audit", new(pb.ListAuditRecordsResponse)).GetRecords()), 1)
		p.terminate()
	}
	writeOnce()
	damaged, err := os.OpenFile(filepath.Join(dir, journal.FileName), os.O_WRONLY, 0)
	Must(t, err)
	_, err = damaged.Write(make([]byte, 4096))
	Must(t, err)
	Must(t, damaged.Close())

	_, err = command(t, "serve", "--config", file, "--http", "127.0.0.1:0", "--grpc", "127.0.0.1:0")
	Fails(t, err, "is damaged", "hartgate salvage --data-dir "+dir)
	said, err := command(t, "salvage", "--data-dir", dir)
	Must(t, err)
	Contains(t, said, "2 audit entries", "journal.damaged.db")
	_, err = command(t, "audit", "verify", "--config", file)
	Must(t, err)
	writeOnce()
	Equal(t, "writes", wire.Score().Writes, 1)
}

func TestATokenLimitedToLoopsSeesNoOtherGatewaysEvents(t *testing.T) {
	t.Parallel()
	url := pgtest.Start(t).Database(t)
	start := func(name string) *process {
		return serving(t, "serve", "--config", configFile(t, `
name: %s
postgres: {url: %q}
auth: {tokens: [{name: all, role: reader, sha256: "%x"}, {name: local, role: reader, sha256: "%x", loops: [line1]}]}
loops: [{name: line1, port: /dev/no-such-port}]`, name, url, sha256.Sum256([]byte("all")), sha256.Sum256([]byte("local"))))
	}
	start("south")
	p := start("north")
	for _, name := range []string{"north", "south"} {
		awaitRow(t, url, "hart.events WHERE loop = 'line1' AND gateway = '"+name+"'")
	}
	for token, seesSouth := range map[string]bool{"all": true, "local": false} {
		for _, query := range []string{"", "loop=line1"} {
			p.token = token
			gateways := map[string]bool{}
			for _, e := range get(p, "/v1/events?"+query, new(pb.ListEventsResponse)).GetEvents() {
				gateways[e.GetGateway()] = true
			}
			Equal(t, token+" with "+query, [2]bool{gateways["north"], gateways["south"]}, [2]bool{true, seesSouth})
		}
	}
}

func TestReadingWithoutATokenCoversOnlyTheGatewaysOwnRecords(t *testing.T) {
	t.Parallel()
	url := pgtest.Start(t).Database(t)
	_, line := plug(t, "line1", sim.NewTransmitter(7, 1, 1))
	south := serving(t, "serve", "--config", configFile(t, "name: south\npostgres: {url: %q}\nloops: [{%s}]", url, line))
	id := south.awaitDevices(1)[0].GetId()
	south.terminate()
	p := serving(t, "serve", "--config", configFile(t, "%s\nname: north\npostgres: {url: %q}\nloops: [{name: line1, port: /dev/no-such-port}]", adminAuth, url))
	history := "/v1/devices/" + id + "/history"
	for _, c := range []struct{ method, path, body, sign string }{
		{http.MethodGet, history, "", "QUALITY_"},
		{http.MethodGet, history + "?step=1h", "", "QUALITY_"},
		{http.MethodGet, history + "?atTime=now&withPredecessors=true", "", "QUALITY_"},
		{http.MethodGet, history + "/variables", "", `"pv"`},
		{http.MethodPost, "/v1/history:batchGet", `{"requests": [{"id": "` + id + `"}]}`, "QUALITY_"},
		{http.MethodGet, "/v1/history:export?device=" + id, "", "QUALITY_"},
		{http.MethodGet, "/v1/events", "", "south"},
		{http.MethodGet, "/v1/events?deviceId=" + id, "", "south"},
	} {
		for token, seesSouth := range map[string]bool{adminToken: true, "": false} {
			p.token = token
			_, answer := p.call(c.method, c.path, c.body)
			Equal(t, c.path+" with the token "+token+" has south's records", strings.Contains(answer, c.sign), seesSouth)
		}
	}
}

func TestALoopSaysThatAnotherGatewayReadsItsDevicesID(t *testing.T) {
	t.Parallel()
	url := pgtest.Start(t).Database(t)
	for _, name := range []string{"south", "north"} {
		_, line := plug(t, "line1", sim.NewTransmitter(7, 1, 1))
		serving(t, "serve", "--config", configFile(t, "name: %s\npostgres: {url: %q}\nloops: [{%s}]", name, url, line))
	}
	awaitRow(t, url, "hart.open_faults WHERE code = 'duplicate_device' AND text ~ 'the gateway (north|south)' AND text !~ gateway")
}

func TestTheTrailIsComparedOverAReadOnlyConnection(t *testing.T) {
	t.Parallel()
	url := pgtest.Start(t).Database(t)
	file := configFile(t, "postgres: {url: %q}\nloops: [{name: line1, port: /dev/no-such-port}]", url)
	p := serving(t, "serve", "--config", file)
	p.awaitOutput("PostgreSQL is taking history")
	p.terminate()
	pgtest.Exec(t, url, "ALTER DATABASE "+pgtest.Column[string](t, url, "SELECT current_database()")[0]+" SET default_transaction_read_only = on")
	_, err := command(t, "audit", "verify", "--config", file)
	Must(t, err)
}
