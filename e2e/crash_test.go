//go:build unix

package e2e

import (
	"context"
	"database/sql"
	"fmt"
	"math/rand/v2"
	"net/http"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/protobuf/proto"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/devices/sim"
	"github.com/hartgate/hartgate/internal/hart"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
	"github.com/hartgate/hartgate/internal/store/journal"
	"github.com/hartgate/hartgate/internal/store/pgtest"
)

func TestAKillAtEachStepOfAWrite(t *testing.T) {
	t.Parallel()
	device := sim.NewTransmitter(7, 1, 1)
	wire, settings := plug(t, "line1", device)
	file := configFile(t, "%s\nloops: [{%s}]", adminAuth, settings)
	start := func() *process {
		p := serving(t, "serve", "--config", file)
		p.token = adminToken
		p.awaitDevices(1)
		Eventually(t, "no record is open", func() bool {
			return len(get(p, "/v1/audit?outcome=OUTCOME_PENDING", new(pb.ListAuditRecordsResponse)).GetRecords()) == 0
		})
		return p
	}
	p := start()
	// The write sends command 18 for the descriptor, and then 519 for the location. Nothing but the write reads
	// the location, so a command 518 shows that it is reading the current values, or reading back.
	for i, c := range []struct {
		step          string
		killAt, after hart.Command // the gateway dies at the request killAt, once the request after has been seen
		unheard       bool         // the request does not reach the device
		action        bool
		outcome       string
		changes       int
	}{
		{step: "reading the current values", killAt: 518},
		{step: "intent stored, nothing sent", killAt: 18, unheard: true, outcome: "OUTCOME_REJECTED"},
		{step: "first command sent", killAt: 18, outcome: "OUTCOME_PARTIAL", changes: 1},
		{step: "between the commands", killAt: 518, after: 18, outcome: "OUTCOME_PARTIAL", changes: 1},
		{step: "last command sent", killAt: 519, outcome: "OUTCOME_APPLIED", changes: 2},
		{step: "reading back", killAt: 518, after: 519, outcome: "OUTCOME_APPLIED", changes: 2},
		{step: "a reset sent", killAt: 42, action: true, outcome: "OUTCOME_UNKNOWN"},
	} {
		value := fmt.Sprint("STEP ", i)
		victim := p
		heard := map[hart.Command]int{}
		seen := c.after == 0
		wire.Do(func() {
			if c.unheard {
				device.Quirks.Ignores = []hart.Command{c.killAt}
			}
			wire.OnExchange = func(e *sim.Exchange) {
				heard[e.Request.Command]++
				if seen && e.Request.Command == c.killAt && victim != nil {
					_ = victim.cmd.Process.Kill()
					victim = nil
					e.Lost = true
					device.Quirks.Ignores = nil
				}
				seen = seen || e.Request.Command == c.after
			}
		})
		method := http.MethodPatch
		path := "/v1/devices/PT-001/parameters"
		body := fmt.Sprintf(`{"values": {"descriptor": %q, "location.description": %[1]q}, "reason": "test", "requestId": %[1]q}`, value)
		if c.action {
			method = http.MethodPost
			path = "/v1/devices/PT-001/actions/reset"
			body = fmt.Sprintf(`{"reason": "test", "requestId": %q}`, value)
		}
		response, err := p.send(method, path, body)
		if err == nil {
			_ = response.Body.Close()
			t.Fatalf("%s: the gateway has lived to answer %s", c.step, response.Status)
		}
		p.kill()
		p = start()

		outcome := ""
		applied := 0
		for _, record := range get(p, "/v1/audit", new(pb.ListAuditRecordsResponse)).GetRecords() {
			Equal(t, c.step+": observed as another's", record.GetOutcome() == pb.Outcome_OUTCOME_OBSERVED, false)
			if record.GetRequestId() == value {
				outcome += record.GetOutcome().String()
				Equal(t, c.step+": the record keeps the bytes", len(record.GetCommands()) > 0, true)
				applied = len(slices.DeleteFunc(record.GetChanges(), func(c *pb.Change) bool { return c.GetAfter().GetStringValue() != value }))
			}
		}
		if c.outcome != "" {
			_, answer := p.call(method, path, body)
			Contains(t, answer, c.outcome)
		}
		Equal(t, c.step+": outcome", outcome, c.outcome)
		wire.Do(func() {
			held := strings.Count(fmt.Sprint(device.Get("descriptor"), device.Get("location.description")), value)
			Equal(t, c.step+": changes in the device and in the record", [2]int{held, applied}, [2]int{c.changes, c.changes})
			Equal(t, c.step+": something was sent twice", max(heard[18], heard[519], heard[42]) > 1, false)
		})
	}
	p.awaitOutput("the last run was killed")
	out, err := command(t, "audit", "verify", "--config", file)
	Must(t, err)
	Contains(t, out, "The chain of 12 entries is intact")
}

// subscriber follows a gateway's stream across its deaths, as a historian would.
type subscriber struct {
	mu     sync.Mutex
	counts []float64
}

func (s *subscriber) seen() []float64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.counts)
}

func (s *subscriber) follow(ctx context.Context, client pb.StreamServiceClient, joined *atomic.Bool) {
	for cursor := ""; ctx.Err() == nil; {
		stream, err := client.StreamReadings(ctx, &pb.StreamReadingsRequest{Variable: []string{"sv"}, Cursor: cursor}, grpc.WaitForReady(true))
		if err != nil {
			continue
		}
		for {
			m, err := stream.Recv()
			if err != nil {
				break
			}
			cursor = m.GetCursor()
			joined.Store(true)
			for _, v := range m.GetReading().GetVariables() {
				if v.Value != nil {
					s.mu.Lock()
					s.counts = append(s.counts, v.GetValue())
					s.mu.Unlock()
				}
			}
		}
	}
}

func journalledCounts(t *testing.T, dir string) (counts []float64) {
	t.Helper()
	db, err := sql.Open("sqlite", filepath.Join(dir, journal.FileName))
	Must(t, err)
	defer func() { _ = db.Close() }()
	rows, err := db.QueryContext(t.Context(), "SELECT body FROM records ORDER BY sequence")
	Must(t, err)
	defer func() { _ = rows.Close() }()
	for rows.Next() {
		var body []byte
		record := new(pb.Record)
		Must(t, rows.Scan(&body))
		Must(t, proto.Unmarshal(body, record))
		for _, v := range record.GetReading().GetVariables() {
			if v.GetName() == "sv" && v.Value != nil {
				counts = append(counts, v.GetValue())
			}
		}
	}
	Must(t, rows.Err())
	return counts
}

func TestNoReadingIsLostOrDoubledWhileBothAreKilled(t *testing.T) {
	t.Parallel()
	database := pgtest.Start(t)
	url := database.Database(t)
	dir := t.TempDir()
	grpcAddress := fmt.Sprint("127.0.0.1:", FreePort(t))
	device := sim.NewTransmitter(7, 1, 1)
	device.Variables[1].Signal = sim.Counter()
	device.Quirks.Silent = true
	wire, settings := plug(t, "line1", device)
	file := configFile(t, "data_dir: %s\npostgres: {url: %q}\nloops: [{%s}]", dir, url, settings)
	start := func() *process {
		return launch(t, "serve", "--config", file, "--http", "127.0.0.1:0", "--grpc", grpcAddress)
	}

	conn, err := grpc.NewClient(grpcAddress, grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithConnectParams(grpc.ConnectParams{Backoff: backoff.Config{BaseDelay: 100 * time.Millisecond, MaxDelay: 100 * time.Millisecond}, MinConnectTimeout: time.Minute}))
	Must(t, err)
	defer func() { _ = conn.Close() }()
	var client subscriber
	var joined atomic.Bool
	var following sync.WaitGroup
	t.Cleanup(following.Wait)
	following.Go(func() { client.follow(t.Context(), pb.NewStreamServiceClient(conn), &joined) })
	p := start()
	Eventually(t, "the client has joined", joined.Load)
	wire.Do(func() { device.Quirks.Silent = false })

	random := rand.New(rand.NewPCG(6, 6))
	pollsOn := func() {
		had := len(client.seen())
		Eventually(t, "more readings come", func() bool { return len(client.seen()) >= had+2 })
		time.Sleep(time.Duration(random.IntN(600)) * time.Millisecond) // so that the kills fall at different points
	}
	for _, victims := range []string{"gateway", "database", "both", "gateway", "database", "both", "gateway"} {
		pollsOn()
		if victims != "gateway" {
			database.Kill()
			pollsOn()
		}
		if victims != "database" {
			p.kill()
			p = start()
			pollsOn()
		}
		if victims != "gateway" {
			database.Restart()
		}
	}
	wire.Do(func() { device.Quirks.Silent = true })
	stored := func() []float64 {
		return pgtest.Column[float64](t, url, "SELECT value FROM hart.readings WHERE variable = 'sv' AND value IS NOT NULL ORDER BY value")
	}
	Eventually(t, "the database has the device's last, bad sample", func() bool {
		return len(stored()) > 0 && pgtest.Column[bool](t, url, "SELECT value IS NULL FROM hart.readings ORDER BY time DESC LIMIT 1")[0] &&
			len(client.seen()) >= len(stored()) && len(stored()) >= len(journalledCounts(t, dir))
	})
	p.terminate()
	want := journalledCounts(t, dir)
	Equal(t, "the journal has each count once", slices.IsSorted(want) && len(slices.Compact(slices.Clone(want))) == len(want) && len(want) > 30, true)
	Equal(t, "the database", fmt.Sprint(stored()), fmt.Sprint(want))
	Equal(t, "the client", fmt.Sprint(client.seen()), fmt.Sprint(want))
}
