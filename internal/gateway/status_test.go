package gateway

import (
	"errors"
	"testing"

	. "github.com/hartgate/hartgate/internal/lib/testkit"
)

func TestTheStatusSaysEachFailureOnce(t *testing.T) {
	t.Parallel()
	err := errors.New("failed to connect:\n\tdb1: refused\n\tdb1: refused\n\tdb2: \xff")
	Equal(t, "text", errorText(err), "failed to connect:\n\tdb1: refused\n\tdb2: ?")
}
