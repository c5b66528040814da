//go:build unix

package e2e

import (
	"crypto/sha256"
	"database/sql"
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/hartgate/hartgate/internal/devices/sim"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
	"github.com/hartgate/hartgate/internal/store/journal"
	"github.com/hartgate/hartgate/internal/store/pgtest"
)

const adminToken = "a token for tests"

var adminAuth = fmt.Sprintf(`auth: {tokens: [{name: tester, role: admin, sha256: "%x"}]}`, sha256.Sum256([]byte(adminToken)))

func TestAuditVerifyFindsTampering(t *testing.T) {
	t.Parallel()
	database := pgtest.Start(t)
	url := database.Database(t)
	dir := t.TempDir()
	_, settings := plug(t, "line1", sim.NewTransmitter(7, 1, 1))
	file := configFile(t, "%s\ndata_dir: %s\npostgres: {url: %q}\nloops: [{%s}]", adminAuth, dir, url, settings)
	database.Kill()
	p := serving(t, "serve", "--config", file)
	p.token = adminToken
	p.awaitDevices(1)
	for _, message := range []string{"A", "B"} {
		status, _ := p.call(http.MethodPatch, "/v1/devices/PT-001/parameters", `{"values": {"message": "`+message+`"}, "reason": "a NUL \u0000 and \\u0000"}`)
		Equal(t, "status while PostgreSQL is down", status, http.StatusOK)
	}
	database.Restart()
	p.awaitOutput("PostgreSQL is taking history")
	out, err := command(t, "audit", "verify", "--config", file)
	Must(t, err)
	Contains(t, out, "4 entries is intact", "PostgreSQL has 4 of them")
	p.terminate()
	Equal(t, "the view", fmt.Sprint(pgtest.Column[string](t, url, `SELECT concat_ws(' ', actor, outcome, changes->0->>'after', reason) FROM hart.audit ORDER BY time`)),
		`[tester OUTCOME_APPLIED A a NUL � and \u0000 tester OUTCOME_APPLIED B a NUL � and \u0000]`)

	for statement, want := range map[string]string{
		"UPDATE audit SET body = (SELECT body FROM audit WHERE number = 4) WHERE number = 2": "entry 2 does not fit the chain",
		"UPDATE audit SET actor = 'nobody' WHERE number = 2":                                 "entry 2 has been edited",
		"DELETE FROM audit WHERE number = 2":                                                 "entries 2 to 2 have been removed",
		"UPDATE audit SET number = 9 WHERE number = 2; UPDATE audit SET number = 2 WHERE number = 3; UPDATE audit SET number = 3 WHERE number = 9": "entry 2 does not fit",
		"DELETE FROM audit WHERE number > 2":                "PostgreSQL has 2 entries, from number 3 on, that the journal lacks",
		"DELETE FROM audit; UPDATE state SET trail = 'new'": "from a trail that this journal does not continue",
	} {
		tampered := t.TempDir()
		Must(t, os.CopyFS(tampered, os.DirFS(dir)))
		db, err := sql.Open("sqlite", filepath.Join(tampered, journal.FileName))
		Must(t, err)
		_, err = db.ExecContext(t.Context(), statement)
		Fails(t, err, "append-only")
		_, err = db.ExecContext(t.Context(), "DROP TRIGGER audit_no_update; DROP TRIGGER audit_no_delete;"+statement)
		Must(t, errors.Join(err, db.Close()))
		_, err = command(t, "audit", "verify", "--config", file, "--data-dir", tampered)
		Fails(t, err, want)
	}

	const forge = `UPDATE hart_data.audit SET record = record || '{"actor": "nobody"}' WHERE number = 2`
	for _, statement := range []string{forge, "DELETE FROM hart_data.audit", "DELETE FROM hart.audit", "TRUNCATE hart_data.audit"} {
		err := pgtest.With(t, url, func(conn *pgx.Conn) error {
			_, err := conn.Exec(t.Context(), statement)
			return err
		})
		Fails(t, err, "append-only")
	}
	_, err = command(t, "audit", "verify", "--data-dir", dir, "--postgres", url)
	Fails(t, err, "give --config, or the gateway's name")
	pgtest.Exec(t, url, "ALTER TABLE hart_data.audit DISABLE TRIGGER append_only;"+forge)
	_, err = command(t, "audit", "verify", "--config", file)
	Fails(t, err, "in PostgreSQL, entry 2 has been edited")
}
