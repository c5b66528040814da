package postgres_test

import (
	"fmt"
	"testing"

	"github.com/jackc/pgx/v5"

	. "github.com/hartgate/hartgate/internal/lib/testkit"
	"github.com/hartgate/hartgate/internal/store/pgtest"
	"github.com/hartgate/hartgate/internal/store/postgres"
)

func TestAServerThatIsDownIsNamedWithoutTheDriversText(t *testing.T) {
	t.Parallel()
	port := FreePort(t)
	_, err := pgx.Connect(t.Context(), fmt.Sprintf("postgres://hartgate@127.0.0.1:%d/plant", port))
	Equal(t, "the summary", postgres.InWords(err),
		fmt.Sprintf("cannot connect to 127.0.0.1, port %d (connection refused); check the address, and that the server runs", port))
}

func TestARefusalHasTheServersOwnWords(t *testing.T) {
	t.Parallel()
	_, err := pgx.Connect(t.Context(), as("nobody", pgtest.Start(t).Database(t)))
	Equal(t, "the summary", postgres.InWords(err), `the server turns the gateway away: role "nobody" does not exist`)
}
