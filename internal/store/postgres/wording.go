package postgres

import (
	"errors"
	"fmt"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/hartgate/hartgate/internal/lib/cause"
)

// InWords is an error's text, with plain words in place of the driver's. It is empty for nil.
func InWords(err error) string {
	connecting, isConnecting := errors.AsType[*pgconn.ConnectError](err)
	refusal, isRefusal := errors.AsType[*pgconn.PgError](err)
	var raw error
	var words string
	switch {
	case isConnecting && isRefusal:
		raw, words = connecting, "the server turns the gateway away: "+refusal.Message
	case isConnecting:
		raw, words = connecting, unreachable(connecting)
	case isRefusal:
		raw, words = refusal, "the server says: "+refusal.Message
	default:
		return cause.InWords(err)
	}
	return strings.ToValidUTF8(strings.Replace(err.Error(), raw.Error(), words, 1), "?") // a server's message may be in its own encoding
}

func unreachable(e *pgconn.ConnectError) string {
	// Where the driver has a reason of its own, that stands behind the addresses that it has tried.
	reasons := strings.Split(cause.Plain(e.Unwrap()).Error(), ": ")
	return fmt.Sprintf("cannot connect to %s, port %d (%s); check the address, and that the server runs", e.Config.Host, e.Config.Port, reasons[len(reasons)-1])
}
